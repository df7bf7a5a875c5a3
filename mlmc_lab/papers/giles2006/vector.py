"""Vector Milstein: strong order 1 with Lévy areas or commutative noise, and otherwise 1/2."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.display.figures import panels, reference_slope
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import SDE
from mlmc_lab.sde.noise import Increment, join
from mlmc_lab.sde.paths import simulate

_REFERENCE_LEVEL, _LEVELS, _FITTED = 10, range(1, 8), slice(2, 6)  # the fit is to levels 3 to 6
_LINKS = (0.0, 0.03, 0.1, 0.3, 1.0)
_METHODS = ("Euler", "Milstein without areas", "Milstein with areas")
_BATCH = 4000


class StrongErrors(NamedTuple):
    """The root mean square error at time T for each step h, with its standard error."""

    h: np.ndarray
    rms: np.ndarray
    errors: np.ndarray

    @property
    def order(self) -> Rate:
        return fit_rate(self.h[_FITTED], self.rms[_FITTED], self.errors[_FITTED])


def linked_assets(link: float) -> SDE:
    """Two assets. The first drives the share `link` of the second's noise; only 0 commutes."""
    return SDE(
        drift=lambda x, t: [0, 0],
        diffusion=lambda x, t: [0.5 * x[0], 0.5 * (link * x[0] + (1 - link) * x[1])],
        x0=(1.0, 1.0),
    )


def halve(dW: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The increments and areas over steps twice as long, in the shapes that `simulate` takes."""
    halves = (Increment(*(tuple(a[k::2].swapaxes(0, 1)) for a in (dW, areas))) for k in (0, 1))
    whole = join(*halves)
    return np.stack(whole.dW, axis=1), np.stack(whole.area, axis=1)


def squared_errors(models: list[SDE], n: int, rng: np.random.Generator) -> np.ndarray:
    """|X(1) - its approximation|², indexed by model, method, level and path.

    The reference is Milstein on a much finer grid, whose polygon also supplies the areas.
    """
    steps = 2**_REFERENCE_LEVEL
    grids = {_REFERENCE_LEVEL: (rng.normal(0, steps**-0.5, (steps, 2, n)), np.zeros((steps, 1, n)))}
    for level in reversed(range(_REFERENCE_LEVEL)):
        grids[level] = halve(*grids[level + 1])

    def squares(model: SDE) -> list[np.ndarray]:
        def end(level: int, scheme: str, with_areas: bool = False) -> np.ndarray:
            dW, areas = grids[level]
            return simulate(model, dW, scheme, areas=areas if with_areas else None)[-1].copy()

        reference = end(_REFERENCE_LEVEL, "milstein")
        return [
            np.array([((end(level, *method) - reference) ** 2).sum(axis=0) for level in _LEVELS])
            for method in [("euler", False), ("milstein", False), ("milstein", True)]
        ]

    return np.array([squares(model) for model in models])


def _summarise(squares: np.ndarray) -> StrongErrors:
    rms = np.sqrt(squares.mean(axis=1))
    errors = squares.std(axis=1) / math.sqrt(squares.shape[1]) / (2 * rms)
    return StrongErrors(0.5 ** np.array(_LEVELS), rms, errors)


@experiment(seconds=4, full_seconds=80)
def vector_milstein(full: bool) -> Outcome:
    """The talk gives no example, so the model is ours."""
    rng, models = np.random.default_rng(1), [linked_assets(link) for link in _LINKS]
    batches = [squared_errors(models, _BATCH, rng) for _ in range(25 if full else 1)]
    data = {
        link: dict(zip(_METHODS, map(_summarise, squares), strict=True))
        for link, squares in zip(_LINKS, np.concatenate(batches, axis=-1), strict=True)
    }
    _, without, with_areas = _METHODS
    claims = [
        Claim.rate("Vector Milstein with areas: strong order", 1, data[1][with_areas].order, 9),
        Claim.rate("Vector Milstein without areas: strong order", 0.5, data[1][without].order, 9),
        Claim.rate("No areas, commutative noise: strong order", 1, data[0][without].order, 9),
    ]
    return Outcome(Claims(claims), {"vector-milstein": partial(draw, data[1])}, {"errors": data})


def draw(errors: dict[str, StrongErrors]) -> Any:
    """The strong error of each method against the step, for one model."""
    figure, ax = panels()
    for (method, curve), marker, size in zip(errors.items(), "os^", (5, 8, 5), strict=True):
        label = f"{method}: order {curve.order.value:.2f}"
        ax.errorbar(curve.h, curve.rms, 2 * curve.errors, marker=marker, ms=size, label=label)
    reference_slope(ax, curve.h, 0.3, 0.5, "$h^{1/2}$")
    reference_slope(ax, curve.h, 0.025, 1, "$h$")
    ax.set(xscale="log", yscale="log", ylim=(1e-4, 0.5))
    ax.set(xlabel="step $h$", ylabel="root mean square error at $T$")
    ax.legend(loc="lower right")
    return figure


EXPERIMENTS = (vector_milstein,)
