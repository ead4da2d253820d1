"""`truthfulness`: what a buyer gains by lying, padding, delaying or opening more connections."""

from experiments.protocol import Results, Run
from experiments.report import Report


def measure(run: Run) -> Results:
    from experiments.named.truthfulness.study import study

    return study(run)


def present(results: Results) -> Report:
    from experiments.named.truthfulness.presentation import report

    return report(results)
