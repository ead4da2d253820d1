"""Demand models, and the senders, sinks and probes that put them on a wire."""
