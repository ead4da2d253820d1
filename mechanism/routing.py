"""Who is served before whom: all that traffic ever learns of the bids."""

from dataclasses import dataclass
from typing import Literal

Sharing = Literal["fair", "fifo", "fq_codel"]


@dataclass(frozen=True)
class Boost:
    """From epoch `start` on, serve `buyer` before all others while she has had at most `kb`."""

    buyer: int
    kb: float
    start: int = 1


@dataclass(frozen=True)
class Routing:
    """Strict levels of buyer indices, highest first. A buyer in no level is refused.

    SPQ has one buyer in each level. FQ and FIFO have one level, shared as `sharing` says.
    Equal policies compare equal, so that no engine runs one twice.
    """

    levels: tuple[tuple[int, ...], ...]
    sharing: Sharing = "fair"
    boost: Boost | None = None

    def __post_init__(self) -> None:
        levels = tuple(tuple(sorted(map(int, level))) for level in self.levels if len(level))
        object.__setattr__(self, "levels", levels)
        if self.sharing == "fifo" and all(len(level) == 1 for level in levels):
            object.__setattr__(self, "sharing", "fair")

    @property
    def admitted(self) -> tuple[int, ...]:
        """The buyers that are served, highest level first."""
        return tuple(buyer for level in self.levels for buyer in level)
