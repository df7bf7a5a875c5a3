"""The playground's menu of examples. Choosing one fills in the fields."""

import math
from functools import cache
from typing import Any, NamedTuple

import mlmc_lab as ml


class Example(NamedTuple):
    """A value for each of the playground's fields, and a tolerance."""

    drift: str = "r * x"
    diffusion: str = "0.2 * x"
    payoff: str = "max(x - 1, 0)"
    x0: str = "1"
    T: str = "1"
    r: str = "0.05"
    steps: str = "1"
    tolerance: float = 2e-4


# Each example is paired with its exact value, or with a model and a payoff that have the same one.
EXAMPLES: dict[str, tuple[Example, Any]] = {
    # At a high interest rate, Euler's scheme has a bias that is large enough to measure quickly.
    "call at 20% interest": (Example(r="0.2", tolerance=4e-4), (ml.GBM(r=0.2), ml.Call(1))),
    "call": (Example(), (ml.GBM(), ml.Call(1))),
    "digital": (Example(payoff="Digital(1)", tolerance=2e-3), (ml.GBM(), ml.Digital(1))),
    "Asian": (Example(payoff="max(path.mean - 1, 0)"), (ml.GBM(), ml.Asian(1))),
    "barrier": (
        Example(payoff="max(path.final - 1, 0) * path.stays_above(0.85)", tolerance=5e-4),
        (ml.GBM(), ml.DownAndOut(1, 0.85)),
    ),
    "Ornstein–Uhlenbeck": (
        Example("-x", "0.5", "x**2", r="0", steps="2", tolerance=5e-4),
        math.exp(-2) + (1 - math.exp(-2)) / 8,
    ),
    "Heston": (
        Example(
            "r * x[0], 5 * (0.04 - x[1])",
            "sqrt(max(x[1], 0)) * np.array([[x[0], 0], [-0.125, 0.25 * sqrt(0.75)]])",
            "max(x[0] - 1, 0)",
            "1, 0.04",
            steps="8",
            tolerance=1e-3,
        ),
        (ml.Heston(), ml.Call(1)),
    ),
    "Clark–Cameron": (
        Example("0, 0", "1, x[0]", "max(x[1] - 1, 0)", "1, 1", r="0", tolerance=2e-3),
        (ml.ClarkCameron(), ml.Call(1)),
    ),
    "double well": (
        Example("x - x**3", "1", "x**2", "0", "4", r="0", steps="auto", tolerance=5e-3),
        None,
    ),
}


@cache
def exact_value(**texts: str) -> float | None:
    """Return the exact value if the fields are those of an example, whatever its `steps`."""
    for example, known in EXAMPLES.values():
        if all(getattr(example, name) == text for name, text in texts.items() if name != "steps"):
            return ml.Problem(*known).exact if isinstance(known, tuple) else known
    return None
