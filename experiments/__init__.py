"""Scenarios, the two engines, statistics and reports."""
