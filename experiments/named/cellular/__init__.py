"""Do priority's gain and BKS's monotonicity survive downloads on a varying link with delay?"""

from experiments.named.cellular.measuring import add_arguments, check, measure
from experiments.named.cellular.presenting import present

__all__ = ["add_arguments", "check", "measure", "present"]
