"""Routing policies as qdisc trees, and the byte counters that come back."""
