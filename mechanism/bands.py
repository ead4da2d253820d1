"""Rounding resampled bids down to a few priority bands."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

WithinBand = Literal["fair", "fifo", "random"]
WITHIN_BAND: tuple[WithinBand, ...] = get_args(WithinBand)


@dataclass(frozen=True)
class Bands:
    """Edges (2, 5) make the bands [0, 2), [2, 5) and [5, inf). No edges make one band.

    Buyers in one band share it fairly, share one queue, or stand in a strict order that is
    drawn without regard to their bids.
    """

    edges: tuple[float, ...]
    within: WithinBand = "fair"

    def __post_init__(self) -> None:
        edges = tuple(map(float, self.edges))
        object.__setattr__(self, "edges", edges)
        if not all(0 < edge < math.inf for edge in edges):
            raise ValueError(
                f"band edges must be finite and above 0, not {list(edges)}: "
                "the lowest band starts at 0 by itself"
            )
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError(f"band edges must rise, with no repeats: write {sorted(set(edges))}")
        if self.within not in WITHIN_BAND:
            raise ValueError(f"within_band is one of {', '.join(WITHIN_BAND)}, not {self.within!r}")

    def band_of(self, resampled_bid: float) -> int:
        """Counts from 0, the lowest band."""
        return bisect_right(self.edges, resampled_bid)
