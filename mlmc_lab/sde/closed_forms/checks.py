"""Checks of the arguments of the exact values, and of their accuracy."""

from math import isfinite

TOLERANCE = 1e-7


def require_finite(**arguments: float) -> None:
    for name, value in arguments.items():
        if not isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")


def require_nonnegative(**arguments: float) -> None:
    require_finite(**arguments)
    for name, value in arguments.items():
        if value < 0:
            raise ValueError(f"{name} must not be negative, got {value}")


def require_accuracy(error: float, remedy: str) -> None:
    """Refuse a value whose estimated relative error is too large, or is NaN."""
    if not error <= TOLERANCE:
        raise ValueError(
            f"the exact value cannot be computed to {TOLERANCE:g} for these parameters "
            f"(estimated error {error:.1g}); {remedy}"
        )
