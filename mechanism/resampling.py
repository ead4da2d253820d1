"""One buyer's side of BKS: her resampled bid, her rebate and her bill.

The caller supplies the randomness, so that anyone who knows it can check the result.
"""

from fractions import Fraction
from typing import TypeVar

Amount = TypeVar("Amount", float, Fraction)


def resample(bid: float, reserve: float, mu: float, coin: float, gamma: float) -> float:
    """The paper's b~, from two independent uniform draws in [0, 1).

    The bid is resampled when `coin < mu`. A bid at the reserve has nowhere to fall.
    """
    if not 0 < mu < 1:
        raise ValueError(f"mu must be above 0 and below 1, not {mu}")
    if not bid >= reserve:
        raise ValueError(f"the bid {bid} is below the reserve {reserve}")
    if coin >= mu:
        return bid
    return min(bid, reserve + (bid - reserve) * float(gamma ** (1 / (1 - mu))))


def rebate(bid: Amount, reserve: Amount, mu: Amount, kb: Amount, resampled: bool) -> Amount:
    """The paper's R. Fractions give it exactly."""
    return kb * (bid - reserve) / mu if resampled else 0 * kb


def payment(bid: Amount, reserve: Amount, mu: Amount, kb: Amount, resampled: bool) -> Amount:
    """b x - R. It is negative for most resampled buyers."""
    return bid * kb - rebate(bid, reserve, mu, kb, resampled)
