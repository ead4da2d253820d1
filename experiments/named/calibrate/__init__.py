"""This machine's link, shares and bills, checked with iperf3 and packet captures."""

from experiments.named.calibrate.measuring import check, measure
from experiments.named.calibrate.presenting import present

__all__ = ["check", "measure", "present"]
