"""Mininet networks, inside namespaces that end with the run."""
