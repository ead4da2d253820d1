"""From the word on the command line to an experiment."""

import difflib
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import cast

from experiments.errors import BadInput
from experiments.named import REGISTRY, Entry
from experiments.options import Parser
from experiments.protocol import Experiment

COMMANDS = {
    "all": "Run the paper's experiments into one report",
    "list": "Name the experiments",
    "report": "Redraw a report from stored results: report DIR",
    "doctor": "Say what this machine can do, and how to mend what is missing",
    "center": "Run or operate the live market's center",
    "seller": "Sell this router's uplink on the live market",
    "buyer": "Bid on the live market",
}


@dataclass(frozen=True)
class Choice:
    """A named experiment, or the sweep of a scenario file."""

    name: str
    entry: Entry
    file: Path | None = None

    @property
    def folder_name(self) -> str:
        """What its default folder is called after."""
        return self.file.stem[:64] if self.file else self.name

    def load(self) -> Experiment:
        """Import it."""
        return cast(Experiment, import_module(self.entry.module))

    def add_arguments(self, parser: ArgumentParser) -> None:
        """Add the experiment's own arguments, if it has any."""
        if self.file:
            parser.set_defaults(scenario=self.file)
        if add := getattr(self.load(), "add_arguments", None):
            add(parser)

    def default_arguments(self) -> Namespace:
        """The values of its own arguments when none is given."""
        parser = Parser(self.name)
        self.add_arguments(parser)
        return parser.parse_args([])


SWEEP = Choice("scenario", Entry("experiments.named.sweep", "Run a scenario file"))


def choose(word: str) -> Choice:
    """The experiment of that name, or else the scenario file."""
    if word in REGISTRY:
        return Choice(word, REGISTRY[word])
    path = Path(word)
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return replace(SWEEP, file=path)
    close = difflib.get_close_matches(word.lower(), [*REGISTRY, *COMMANDS], 1)
    fix = f"Did you mean {close[0]!r}?" if close else "`tetherlab list` names them."
    raise BadInput(f"There is no experiment or file called {word!r}. {fix}")


def author_of(name: str, folder: Path) -> Choice:
    """The experiment that stored results under this name."""
    if name == SWEEP.name:
        return SWEEP
    if name not in REGISTRY:
        raise BadInput(f"{folder}: this tetherlab has no experiment {name!r}. Upgrade tetherlab.")
    return Choice(name, REGISTRY[name])
