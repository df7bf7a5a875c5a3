"""The lab `playground`: the reader types an SDE, and gets an estimate and a diagnosis (chapter 27).

This file has the controls. The other `playground_*.py` files have the examples, the reading of the
typed input, the sampling, the notes, the advice and the panels.
"""

from collections.abc import Iterator
from typing import Any

from mlmc_lab.display.live.lab import Field, Menu, Slider, lab
from mlmc_lab.display.live.view import View
from mlmc_lab.sampling.errors import WARN_TO

from .playground_advice import MAX_LEVEL
from .playground_examples import EXAMPLES, Example, exact_value
from .playground_notes import headline, notes
from .playground_panels import paths_panel, result_panels
from .playground_run import ESTIMATORS, run_playground

_START, (_FIRST, _) = next(iter(EXAMPLES.items()))
# What an address means by a value that it leaves out. Stored addresses rely on these values.
_LEFT_OUT = Example(tolerance=2e-3)._asdict() | {"example": "call", "scheme": "Euler"}
_LEFT_OUT |= {"estimator": "multilevel", "levels": 8, "seed": 1}


@lab(
    "Six panels: paths of the model, estimates that close in on the exact value, the variances, "
    "the means and the samples on each level, and the cost against the tolerance.",
    stills=[_START, "digital", "barrier", "Clark–Cameron"],
    address_defaults=_LEFT_OUT,
    example=Menu(
        "start from", list(EXAMPLES), _START, {k: e._asdict() for k, (e, _) in EXAMPLES.items()}
    ),
    drift=Field("drift", _FIRST.drift),
    diffusion=Field("diffusion", _FIRST.diffusion),
    payoff=Field("payoff", _FIRST.payoff),
    x0=Field("start", _FIRST.x0, wide=False),
    T=Field("time T", _FIRST.T, wide=False),
    r=Field("discount r", _FIRST.r, wide=False),
    steps=Field("steps on level 0", _FIRST.steps, wide=False),
    scheme=Menu("scheme", ["Euler", "Milstein", "Tamed", "Implicit"], "Euler"),
    estimator=Menu("estimator", list(ESTIMATORS), "multilevel"),
    tolerance=Slider("tolerance ε", 1e-5, 1, _FIRST.tolerance, log=True),
    levels=Slider("finest level", 3, MAX_LEVEL, 8, step=1),
)
def playground(**settings: Any) -> Iterator[View]:
    """What does multilevel Monte Carlo make of your own SDE?"""
    WARN_TO.set(lambda warning: None)  # the notes report warnings, in terms of the controls
    paths = None
    for found in run_playground(**settings):
        paths, exact = paths or paths_panel(found.problem, found.seed), exact_value(**found.texts)
        yield View(headline(found, exact), [paths, *result_panels(found, exact)], notes(found))
