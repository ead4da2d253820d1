"""`impatient`: where FQ beats strict priority, and the hybrid that beats them both."""

from experiments.named.impatient.presentation import present
from experiments.named.impatient.study import check, measure

__all__ = ["check", "measure", "present"]
