"""Checks on the parameters of demand models."""

import math


def at_least(minimum: float, **parameters: float) -> None:
    """Refuse any parameter that is below `minimum`, infinite or NaN."""
    for name, value in parameters.items():
        if not minimum <= value < math.inf:
            raise ValueError(f"{name} must be a finite number of at least {minimum}, not {value}")
