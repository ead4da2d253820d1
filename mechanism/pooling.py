"""ALIGN-TRUST: each half of a pool of sellers is taxed for the other half's rebates.

A pool is the sellers who share a reserve price. Money is whole units of any size, so the
books balance exactly.
"""

import hmac
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

Halves = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True)
class Takings:
    """One seller's accounting period, above the reserve. The reserve itself is never taxed."""

    credit: int
    """Her part of the paper's C: the sum of x (b~ - r)."""
    paid: int
    """Her part of T: the sum of (b - r) x - R."""

    def __post_init__(self) -> None:
        if self.credit < 0:
            raise ValueError(f"credit above the reserve cannot be negative, as {self.credit} is")


@dataclass(frozen=True)
class Settlement:
    """sum(tax) + shortfall equals the pool's deficit, sum(credit - paid), exactly."""

    tax: dict[str, int]
    rates: tuple[Fraction | None, Fraction | None]
    """Each half's tax rate before the cap of 1. None for a half with no credit to tax."""
    shortfall: int
    """What the center bears, because the cap or an empty half left it uncovered."""


def split(sellers: Iterable[str], seed: bytes) -> Halves:
    """Two random halves, which anyone can check from the seed. The second takes an odd seller."""
    order = sorted(set(sellers), key=lambda seller: hmac.digest(seed, seller.encode(), "sha256"))
    middle = len(order) // 2
    return tuple(order[:middle]), tuple(order[middle:])


def settle(takings: Mapping[str, Takings], halves: Halves) -> Settlement:
    """Tax each half for the other's deficit, by at most all of its credit.

    A lone seller pays nothing: a tax for her own rebates would pay her to starve the buyers who
    earn them.
    """
    if sorted(halves[0] + halves[1]) != sorted(takings):
        raise ValueError("the two halves must hold each seller of the pool exactly once")
    tax: dict[str, int] = {}
    rates: list[Fraction | None] = []
    shortfall = 0
    for taxed, other in (halves, halves[::-1]):
        credits = [takings[seller].credit for seller in taxed]
        credit = sum(credits)
        deficit = sum(takings[seller].credit - takings[seller].paid for seller in other)
        levy = min(deficit, credit) if credit else 0
        tax.update(zip(taxed, _apportion(levy, credits), strict=True))
        rates.append(Fraction(deficit, credit) if credit else None)
        shortfall += deficit - levy
    return Settlement(tax, (rates[0], rates[1]), shortfall)


def _apportion(amount: int, weights: Sequence[int]) -> list[int]:
    """Whole shares in proportion to the weights. The largest remainders take the odd units."""
    if not amount:
        return [0] * len(weights)
    total = sum(weights)
    parts = [divmod(amount * weight, total) for weight in weights]
    shares = [share for share, _ in parts]
    by_remainder = sorted(range(len(parts)), key=lambda index: -parts[index][1])
    for index in by_remainder[: amount - sum(shares)]:
        shares[index] += 1
    return shares
