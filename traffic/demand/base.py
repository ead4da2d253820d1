"""What every demand model offers to both engines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Want = Callable[[int, Floats], Floats]
"""The paper's d(t, x) in KB: t counts from 1 at arrival, x is the KB received before epoch t."""


@dataclass(frozen=True)
class Flow:
    """One flow of a buyer: it wants `kb[i]` in epoch `first + i`."""

    first: int
    kb: Floats


@dataclass(frozen=True)
class Realization:
    """A model with its random draws made, for several replications at once."""

    start: Callable[[], Want]
    """Begins a run. Call its result for t = 1, 2, ... in turn, with one x per replication."""

    table: Floats | None = None
    """KB by (epoch, replication) when demand does not depend on x, else None."""

    flows: Callable[[int], Sequence[Flow]] | None = None
    """The flows of the i-th replication, for a model that is made of flows."""


class DemandModel(ABC):
    """A buyer's demand. Subclass it as a frozen dataclass, so that equal models share runs."""

    @abstractmethod
    def realize(self, rngs: Sequence[np.random.Generator], epochs: int) -> Realization:
        """Draw one replication from each generator, using no other source of randomness."""
