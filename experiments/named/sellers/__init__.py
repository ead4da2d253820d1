"""`sellers`: what a seller gains by cheating, with and without ALIGN-TRUST."""

from experiments.protocol import Results, Run
from experiments.report import Report


def measure(run: Run) -> Results:
    from experiments.named.sellers.study import study

    return study(run)


def present(results: Results) -> Report:
    from experiments.named.sellers.presentation import report

    return report(results)
