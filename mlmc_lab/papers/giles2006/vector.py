"""Vector Milstein: strong order 1 with Lévy areas or commutative noise, and otherwise 1/2."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, Kind, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import rms_and_error
from mlmc_lab.sde.dynamics.noise import Increment, join

_LEVELS, _FINER = 7, 3  # the reference lies _FINER levels beyond the finest
_LINKS = (0.0, 0.03, 0.1, 0.3, 1.0)
_METHODS = ("Euler", "Milstein without areas", "Milstein with areas")
_BATCH = 4000


class StrongErrors(NamedTuple):
    """The root mean square error at time T on levels 1 and up, with its standard error."""

    h: np.ndarray
    rms: np.ndarray
    errors: np.ndarray

    @property
    def order(self) -> ml.Rate:
        fitted = np.array(finer_half(len(self.h))) - 1
        return ml.fit_rate(self.h[fitted], self.rms[fitted], self.errors[fitted])


def linked_assets(link: float, sigma: float = 0.5) -> ml.SDE:
    """Two assets. The first drives the fraction `link` of the second's noise.

    The noise is commutative only if `link` is 0.
    """
    return ml.SDE(
        drift=lambda x, t: [0, 0],
        diffusion=lambda x, t: [sigma * x[0], sigma * (link * x[0] + (1 - link) * x[1])],
        x0=(1.0, 1.0),
    )


def halve(dW: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The increments and areas over steps twice as long, in the shapes that `simulate` takes."""
    halves = (Increment(*(tuple(a[k::2].swapaxes(0, 1)) for a in (dW, areas))) for k in (0, 1))
    whole = join(*halves)
    return np.stack(whole.dW, axis=1), np.stack(whole.area, axis=1)


def squared_errors(
    models: list[ml.SDE], n: int, rng: np.random.Generator, levels: int = _LEVELS
) -> np.ndarray:
    """|X(1) - its approximation|², indexed by model, method, level and path.

    The reference is Milstein on a much finer grid. The areas are computed from that grid too.
    """
    finest, listed = levels + _FINER, range(1, levels + 1)
    steps = 2**finest
    grids = {finest: (rng.normal(0, steps**-0.5, (steps, 2, n)), np.zeros((steps, 1, n)))}
    for level in reversed(range(finest)):
        grids[level] = halve(*grids[level + 1])

    def squares(model: ml.SDE) -> list[np.ndarray]:
        def end(level: int, scheme: str, with_areas: bool = False) -> np.ndarray:
            dW, areas = grids[level]
            return ml.simulate(model, dW, scheme, areas=areas if with_areas else None)[-1].copy()

        reference = end(finest, "milstein")
        return [
            np.array([((end(level, *method) - reference) ** 2).sum(axis=0) for level in listed])
            for method in [("euler", False), ("milstein", False), ("milstein", True)]
        ]

    return np.array([squares(model) for model in models])


def _summarise(squares: np.ndarray) -> StrongErrors:
    rms, errors = rms_and_error(squares)
    return StrongErrors(0.5 ** np.arange(1, len(rms) + 1), rms, errors)


@experiment(seconds=4, full_seconds=80)
def vector_milstein(
    full: bool,
    *,
    sigma: float = 0.5,
    links: Sequence[float] = _LINKS,
    levels: int = _LEVELS,
    samples: int = 4000,
    seed: int = 1,
) -> Outcome:
    """The strong errors of `linked_assets` for each of `links`. Giles (2006) gives no example."""
    rng, n = np.random.default_rng(seed), samples * (25 if full else 1)
    models = [linked_assets(link, sigma) for link in links]
    batches = [squared_errors(models, min(_BATCH, n - k), rng, levels) for k in range(0, n, _BATCH)]
    data = {
        link: dict(zip(_METHODS, map(_summarise, squares), strict=True))
        for link, squares in zip(links, np.concatenate(batches, axis=-1), strict=True)
    }
    _, without, with_areas = _METHODS
    linked, origin = data[max(links)], source("Giles (2006), slide 'In vector case'")

    def claim(case: str, order: float, errors: StrongErrors, kind: Kind) -> Claim:
        statement = f"Vector Milstein {case}: strong order"
        return Claim.rate(statement, order, errors.order, 9, kind=kind, origin=origin)

    claims = [
        claim("with areas", 1, linked[with_areas], "rate at least"),
        claim("without areas", 0.5, linked[without], "rate"),
    ]
    if 0 in data:
        claims.append(claim("for commutative noise", 1, data[0][without], "rate at least"))
    return Outcome(Claims(claims), {"vector-milstein": partial(draw, linked)}, {"errors": data})


def draw(errors: dict[str, StrongErrors]) -> Any:
    """The strong error of each method against the step, for one model."""
    figure, ax = ml.panels()
    for (method, curve), marker, size in zip(errors.items(), "os^", (5, 8, 5), strict=True):
        label = f"{method}: order {curve.order.value:.2f}"
        ax.errorbar(curve.h, curve.rms, 2 * curve.errors, marker=marker, ms=size, label=label)
    first = [curve.rms[0] for curve in errors.values()]
    ml.reference_slope(ax, curve.h, 2 * max(first), 0.5, "$h^{1/2}$")
    ml.reference_slope(ax, curve.h, min(first) / 2, 1, "$h$")
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="step $h$", ylabel="root mean square error at $T$")
    ax.legend(loc="lower right")
    return figure
