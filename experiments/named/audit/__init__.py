"""`audit SCENARIO.toml`: is BKS truthful for these buyers, with these bands?"""

from argparse import ArgumentParser
from pathlib import Path

from experiments import limits
from experiments.errors import BadInput
from experiments.protocol import Results, Run
from experiments.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO.toml", help="the file to audit")


def check(run: Run) -> None:
    from experiments.inputs.scenario_file import load_scenario

    path = run.arguments.scenario
    scenario = run.arguments.loaded = load_scenario(path)
    if len(scenario.buyers) > limits.KERNEL_BUYERS:
        raise BadInput(
            f"{path}: an audit takes at most {limits.KERNEL_BUYERS} buyers, not"
            f" {len(scenario.buyers)}. Remove some [[buyer]] tables."
        )


def measure(run: Run) -> Results:
    from experiments.inputs.resolved import describe
    from experiments.named.audit.search import audit

    scenario = run.arguments.loaded
    return Results(audit(scenario, run), {"scenario": describe(scenario)})


def present(results: Results) -> Report:
    from experiments.named.audit.presentation import report

    return report(results)
