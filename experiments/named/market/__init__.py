"""The live market: a center, sellers and buyers as separate processes in Mininet."""

from experiments.named.market.measuring import check, measure
from experiments.named.market.presenting import present

__all__ = ["check", "measure", "present"]
