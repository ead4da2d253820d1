"""`demand`: the paper's demand trace, and whether its parts follow their distributions."""

from experiments.named.demand.presentation import present
from experiments.named.demand.study import check, measure

__all__ = ["check", "measure", "present"]
