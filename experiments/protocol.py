"""What an experiment is: `measure` makes tables, and `present` turns stored tables into a report.

The two never share memory. `present` always gets what was read back from the results folder, so
that `report DIR` redraws exactly what the run drew.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

if TYPE_CHECKING:
    import pandas as pd

    from experiments.kernel.engine import KernelEngine
    from experiments.report import Report

Progress = Callable[[str, float, float], None]
"""Told a stage's name, how much of it is done, and how much there is."""


def no_progress(stage: str, done: float, total: float) -> None:
    """A `Progress` that shows nothing."""


@dataclass(frozen=True)
class Options:
    """The flags that every experiment takes. None leaves the choice to the experiment or engine."""

    engine: Literal["both", "sim", "kernel"] = "both"
    transport: Literal["tcp", "udp"] = "tcp"
    replications: int | None = None
    kernel_replications: int | None = None
    seed: int = 0
    speedup: float | None = None
    jobs: int | None = None
    quick: bool = False
    scheduler: str | None = None
    pcap: bool = False


@dataclass(frozen=True)
class Run:
    """What an experiment is given to measure with."""

    options: Options = Options()
    arguments: Namespace = field(default_factory=Namespace)
    """The values of the arguments that the experiment added."""
    kernel: KernelEngine | None = None
    """Open and checked, or None when the kernel takes no part."""
    folder: Path | None = None
    """The results folder, for files that are no tables. None only in `check`."""
    progress: Progress = no_progress

    @property
    def simulates(self) -> bool:
        """Whether the simulator's results were asked for."""
        return self.options.engine != "kernel"

    def replications(self, default: int = 1000, quick: int = 200) -> int:
        """Realizations for the simulator: the user's number, or else the experiment's."""
        options = self.options
        chosen = quick if options.quick else default
        return options.replications or max(chosen, options.kernel_replications or 0)

    def kernel_replications(self, default: int = 3, quick: int = 2) -> int:
        """How many of those the kernel replays, from the first on. 0 without the kernel."""
        options = self.options
        if options.engine == "sim":
            return 0
        chosen = quick if options.quick else default
        return options.kernel_replications or min(chosen, options.replications or chosen)


@dataclass(frozen=True)
class Results:
    """What a run keeps."""

    tables: dict[str, pd.DataFrame]
    """Each is stored as NAME.csv, without its index. Cells are numbers, booleans or text."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Stored in run.json. `present` gets all of run.json here, the seed and options included."""


class Experiment(Protocol):
    """A module with these two functions. It may also have either of:

    - `add_arguments(parser: ArgumentParser) -> None`, for arguments of its own;
    - `check(run: Run) -> None`, which raises `BadInput` before any folder is made or engine
      opened. Its `run` has only options and arguments, and it may leave what it read in
      `run.arguments` for `measure`.
    """

    def measure(self, run: Run) -> Results:
        """Run the engines."""

    def present(self, results: Results) -> Report:
        """Judge and draw stored results, running nothing."""
