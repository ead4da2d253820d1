"""Checks on the parameters of demand models."""

import math


def at_least(floor: float, /, **parameters: float) -> None:
    """Refuse any parameter that is below `floor`, infinite or NaN."""
    for name, value in parameters.items():
        if not floor <= value < math.inf:
            raise ValueError(f"{name} must be a finite number of at least {floor}, not {value}")
