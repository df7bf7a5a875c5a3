"""The lab `playground`: the reader types an SDE, and gets an estimate and a diagnosis (chapter 27).

This file has the controls. The other `playground_*.py` files have the examples, the reading of the
typed input, the run, the notes and the panels.
"""

from collections.abc import Iterator
from typing import Any

from mlmc_lab.display.live.lab import Field, Menu, Slider, lab
from mlmc_lab.display.live.view import View

from .playground_examples import EXAMPLES, Example
from .playground_panels import make_view
from .playground_run import ESTIMATORS, run_playground

_FIRST = Example()


@lab(
    "Simulated paths of the model, and four panels: variances, means and samples against the "
    "level, and cost against the tolerance.",
    stills=["call", "digital", "barrier", "Clark–Cameron"],
    example=Menu(
        "start from", list(EXAMPLES), "call", {k: e._asdict() for k, (e, _) in EXAMPLES.items()}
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
    levels=Slider("finest level", 3, 10, 8, step=1),
)
def playground(**settings: Any) -> Iterator[View]:
    """What does multilevel Monte Carlo make of your own SDE?"""
    yield make_view(run_playground(**settings), settings["tolerance"], settings["seed"])
