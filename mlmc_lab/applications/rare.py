"""Options far out of the money, by importance sampling (chapter 23)."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._on_model import OnEitherEngine
from mlmc_lab.applications._shifted import Shifted
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.dynamics.engine import Given, NumpyEngine
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.named import Put
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.auto_steps import choose_steps
from mlmc_lab.sde.stepping.one_step import Payoffs

# In standard deviations. Further out, the fourth powers of the weights underflow.
_LARGEST_SHIFT = 18.0
_PIECES = 32  # of [0, T], on each of which a drift that varies is constant
_CLOUD = 4096  # paths in a round of the search


@dataclass(frozen=True)
class RareOption(OnEitherEngine):
    """The level sampler for an option that seldom pays.

    The Brownian path is given a drift that takes it into the money, and both payoffs are
    multiplied by the likelihood ratio. Level l takes `steps * 2**l` Milstein steps.
    Estimators use the compiled engine where they can, but a direct call uses NumPy's numbers.

    Args:
        model: any model.
        payoff: any one payoff of a `Problem`.
        shift: the mean of W(T) / sqrt(T), with a number for each Brownian motion; 0 is plain
            sampling. One that overshoots by several units gives estimates that are too low, with
            error bars that do not show it. By default a short search, which is not charged, finds
            a drift that may vary in time. It refuses a payoff that pays in two directions.
        steps: as for a `Problem`. A single long step cannot reach a remote strike.
    """

    model: Model = field(default_factory=GBM)
    payoff: Any = field(default_factory=lambda: Put(0.5))
    _: KW_ONLY
    shift: Any = None
    steps: Any = DefaultSteps(4)

    def __post_init__(self) -> None:
        if isinstance(self.payoff, list | tuple):
            raise TypeError("payoff must be one payoff, since each needs a shift of its own")
        if isinstance(self.steps, str) and self.steps == "auto":
            _checks.store(self, steps=choose_steps(replace(self, steps=1)))
        _checks.store(self, steps=self._problem.steps)
        _ = self._drift  # a bad shift is refused now

    def payoff_list(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        shifted: Any = Shifted(
            engine, _resampled(self._drift, round(self.cost(level))), len(self._drift)
        )
        (fine,), (coarse,) = self._problem.stepper.payoffs(level, shifted, engine)
        weight = self._weight(shifted.log_weight)
        return [weight * fine], [weight * coarse]

    def _weight(self, log_ratio: Any) -> Any:
        return np.exp(log_ratio)

    def cost(self, level: int) -> float:
        """The fine steps of a sample."""
        return self._problem.cost(level)

    @property
    def exact(self) -> float | None:
        """The price from a closed form, if one is known."""
        return self._problem.exact

    @cached_property
    def theta(self) -> Any:
        """The shift in use, summed over time."""
        theta = np.array(self._problem.stepper.system.mixing) @ _resampled(self._drift, 1)[0]
        return theta if len(theta) > 1 else float(theta[0])

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self.payoff, "milstein", engine="numpy", steps=self.steps)

    @cached_property
    def _drift(self) -> np.ndarray:
        """The means of the independent standard normals that drive equal pieces of [0, T]."""
        if self.shift is None:
            return _search(self._problem)
        system, given = self._problem.stepper.system, np.ravel(np.array(self.shift, dtype=object))
        shift = [_checks.between("shift", s, -_LARGEST_SHIFT, _LARGEST_SHIFT) for s in given]
        if len(shift) != system.m and shift != [0]:
            raise ValueError(f"shift must be {system.m} numbers, one for each Brownian motion")
        _checks.store(self, shift=tuple(shift) if np.ndim(self.shift) else shift[0])
        return (np.linalg.pinv(system.mixing) @ np.broadcast_to(shift, system.m))[np.newaxis]


def _resampled(drift: np.ndarray, count: int) -> np.ndarray:
    """The same drift, as means for `count` pieces. Its first axis is time."""
    pieces = len(drift)
    path = np.concatenate([0 * drift[:1], np.cumsum(drift, axis=0)]) / math.sqrt(pieces)
    at = np.linspace(0, pieces, count + 1)
    k = np.minimum(at.astype(int), pieces - 1)
    beyond = (at - k).reshape(-1, *[1] * (drift.ndim - 1))
    return np.diff(path[k] + beyond * (path[k + 1] - path[k]), axis=0) * math.sqrt(count)


def _search(problem: Problem) -> np.ndarray:
    solvable, rng = hasattr(problem.model, "solution"), np.random.default_rng(0)
    if solvable and not problem.stepper.dates and not any(problem.stepper.start.memory):
        return _peak(replace(problem, scheme="exact", steps=1), 1, rng)  # only W(T) matters
    steps = max(2 * _PIECES, 4 * 2 ** replace(problem, steps=1).time_scales.first_stable(12))
    smooths = problem.stepper.rules[0].smooths  # and so would ignore the end of the drift
    problem = replace(problem, steps=steps, estimator="naive" if smooths else "best")
    return _centre(problem, _peak(problem, 2, rng), rng)


def _log_payoffs(problem: Problem, z: np.ndarray, between: Any) -> np.ndarray:
    """For normals with the axes step, Brownian motion and path."""
    n = z.shape[-1]
    (payoffs,), _ = problem.stepper.samples(0, n, Given(z.reshape(-1, n)), between)
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(payoffs), np.log(abs(payoffs)), -np.inf)


def _peak(problem: Problem, pieces: int, rng: np.random.Generator) -> np.ndarray:
    """Where the payoff times the normal density is largest, among paths of straight pieces."""
    shape = pieces, problem.stepper.system.m

    def heights(z: np.ndarray) -> np.ndarray:
        path = _resampled(z, round(problem.cost(0)))
        return _log_payoffs(problem, path, Given(repeat(0.0))) - (z * z).sum(axis=(0, 1)) / 2

    cloud = rng.standard_normal((*shape, _CLOUD))
    cloud *= rng.uniform(0, _LARGEST_SHIFT, _CLOUD) / np.linalg.norm(cloud, axis=(0, 1))
    seen = heights(cloud)
    best, top = cloud[..., seen.argmax()], seen.max()
    if top == -np.inf:
        raise ValueError(
            f"No path within {_LARGEST_SHIFT:g} standard deviations was found to pay: the price is "
            "too small to be averaged, or it needs a path of a shape that the search does not try."
        )
    for radius in 0.6 ** np.arange(24):
        near = best[..., np.newaxis] + radius * rng.standard_normal((*shape, 128))
        if (found := heights(near)).max() > top:
            best, top = near[..., found.argmax()], found.max()
    # By (23.4), a path adds its payoff squared, times its weight and density, to the variance.
    away = ((cloud - best[..., np.newaxis]) ** 2).sum(axis=(0, 1)) / 2
    if np.any((seen > top - 6) & (2 * (seen - top) + away > 8)):
        raise ValueError(
            "The payoff pays in two directions, and a shift towards one would miss the other "
            "without a sign of it (chapter 23). Price each part by itself, and add them."
        )
    return best


def _centre(problem: Problem, drift: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The cross-entropy method: move to the mean of the paths, weighted by what they contribute."""
    steps, drifts = round(problem.cost(0)), [_resampled(drift, _PIECES)]
    for _ in range(16):
        mean = _resampled(drifts[-1], steps)[..., np.newaxis]
        z = mean + rng.standard_normal((*mean.shape[:2], _CLOUD))
        logs = _log_payoffs(problem, z, NumpyEngine(_CLOUD, rng)) - (mean * z).sum(axis=(0, 1))
        if (pays := np.isfinite(logs)).sum() < _PIECES:
            break
        # Far from the goal a few paths have all the weight, so it is evened out until many do.
        for power in 0.7 ** np.arange(20):
            weights = np.exp(power * (logs - logs.max()))
            if weights.sum() ** 2 > 0.15 * pays.sum() * (weights @ weights):
                break
        drifts.append(_resampled(z @ weights / weights.sum(), _PIECES))
    return np.mean(drifts[-4:], axis=0)  # each has noise of its own
