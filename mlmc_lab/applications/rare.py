"""Options far out of the money, by importance sampling (chapter 23)."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._importance_sampling import ShiftedEngine
from mlmc_lab.applications._model_sampler import CompilableSampler
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.dynamics.engine import NumpyEngine, PrescribedEngine
from mlmc_lab.sde.models import GBM, Model
from mlmc_lab.sde.payoffs.named import Put
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.auto_steps import choose_steps
from mlmc_lab.sde.stepping.one_step import Payoffs

# In standard deviations. With a larger shift, the fourth powers of the weights underflow.
_LARGEST_SHIFT = 18.0
_PIECES = 32  # a drift that varies in time is constant on each of this many pieces of [0, T]
_SEARCH_PATHS = 4096  # in each round of the search for a drift


@dataclass(frozen=True)
class RareOption(CompilableSampler):
    """The level sampler for an option that seldom pays, by importance sampling.

    The Brownian path is given a drift towards the region where the payoff is not zero, and both
    payoffs are multiplied by the likelihood ratio. Level l takes `steps * 2**l` Milstein steps.
    Estimators use the compiled engine if they can, but a direct call uses NumPy's random numbers.

    Args:
        model: any model.
        payoff: any single payoff of a `Problem`.
        shift: the mean of W(T) / sqrt(T), with a number for each Brownian motion; 0 is plain
            sampling. If the shift is several standard deviations too large, the estimates are too
            low, and their error bars do not show it. By default a short search finds a drift, which
            may vary in time. The search is not counted in the cost. It refuses a payoff that pays
            in two separate regions, such as for very high and for very low prices. The attribute
            `theta` is the shift in use.
        steps: the number of steps on level 0, as for a `Problem`. The default is 4, because a
            single long step cannot reach a remote strike.

    Example:
        >>> from mlmc_lab.applications import RareOption
        >>> put = RareOption(ml.GBM(), ml.Put(0.5))
        >>> print(f"shift {put.theta:.1f}, exact price {put.exact:.2e}")
        shift -3.9, exact price 3.33e-06
        >>> print(f"{ml.mlmc(put, rtol=0.01, seed=1).estimate:.0e}")
        3e-06

    References:
        Chapter 23; Glasserman (2004); Kebaier and Lelong (2018).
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
            _checks.set_fields(self, steps=choose_steps(replace(self, steps=1)))
        _checks.set_fields(self, steps=self._problem.steps)
        _ = self._drift  # raises if the shift is invalid, or if none can be found

    def level_payoffs(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        means = _resampled(self._drift, round(self.cost(level)))
        shifted: Any = ShiftedEngine(engine, means, varies=len(self._drift) > 1)
        (fine,), (coarse,) = self._problem.stepper.payoffs(level, shifted, engine)
        weight = self.likelihood_ratio(shifted.log_weight)
        return [weight * fine], [weight * coarse]

    def likelihood_ratio(self, log_ratio: Any) -> Any:
        return np.exp(log_ratio)

    def cost(self, level: int) -> float:
        """The number of fine steps in a sample."""
        return self._problem.cost(level)

    @property
    def exact(self) -> float | None:
        """The price from a closed form, if one is known."""
        return self._problem.exact

    @cached_property
    def theta(self) -> Any:
        """The shift in use: the mean of W(T) / sqrt(T)."""
        theta = (
            np.array(self._problem.stepper.system.correlation_root) @ _resampled(self._drift, 1)[0]
        )
        return theta if len(theta) > 1 else float(theta[0])

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self.payoff, "milstein", engine="numpy", steps=self.steps)

    @cached_property
    def _drift(self) -> np.ndarray:
        """The means of the independent standard normals that drive equal pieces of [0, T]."""
        if self.shift is None:
            return _search_for_drift(self._problem)
        system, given = self._problem.stepper.system, np.ravel(np.array(self.shift, dtype=object))
        shift = [_checks.between("shift", s, -_LARGEST_SHIFT, _LARGEST_SHIFT) for s in given]
        if len(shift) != system.m and shift != [0]:
            raise ValueError(f"shift must be {system.m} numbers, one for each Brownian motion")
        _checks.set_fields(self, shift=tuple(shift) if np.ndim(self.shift) else shift[0])
        return (np.linalg.pinv(system.correlation_root) @ np.broadcast_to(shift, system.m))[
            np.newaxis
        ]


def _resampled(drift: np.ndarray, count: int) -> np.ndarray:
    """Express the drift as the means of `count` normals. The first axis of both is time."""
    pieces = len(drift)
    path = np.concatenate([0 * drift[:1], np.cumsum(drift, axis=0)]) / math.sqrt(pieces)
    at = np.linspace(0, pieces, count + 1)
    k = np.minimum(at.astype(int), pieces - 1)
    fraction = (at - k).reshape(-1, *[1] * (drift.ndim - 1))
    return np.diff(path[k] + fraction * (path[k + 1] - path[k]), axis=0) * math.sqrt(count)


def _search_for_drift(problem: Problem) -> np.ndarray:
    solvable, rng = hasattr(problem.model, "solution"), np.random.default_rng(0)
    if solvable and not problem.stepper.dates and not any(problem.stepper.start.memory):
        return _find_mode(replace(problem, scheme="exact", steps=1), 1, rng)  # only W(T) matters
    steps = max(2 * _PIECES, 4 * 2 ** replace(problem, steps=1).time_scales.first_stable(12))
    smooths = problem.stepper.rules[0].smooths  # smoothing would ignore the last step's drift
    problem = replace(problem, steps=steps, estimator="naive" if smooths else "best")
    return _cross_entropy_drift(problem, _find_mode(problem, 2, rng), rng)


def _log_payoffs(problem: Problem, z: np.ndarray, bridge_engine: Any) -> np.ndarray:
    """The logarithm of each path's absolute payoff. z has the shape (steps, motions, paths)."""
    n = z.shape[-1]
    (payoffs,), _ = problem.stepper.samples(0, n, PrescribedEngine(z.reshape(-1, n)), bridge_engine)
    with np.errstate(all="ignore"):
        return np.where(np.isfinite(payoffs), np.log(abs(payoffs)), -np.inf)


def _find_mode(problem: Problem, pieces: int, rng: np.random.Generator) -> np.ndarray:
    """The normals that maximise payoff times density, among piecewise linear Brownian paths."""
    shape = pieces, problem.stepper.system.m

    def log_integrand(z: np.ndarray) -> np.ndarray:
        path = _resampled(z, round(problem.cost(0)))
        return (
            _log_payoffs(problem, path, PrescribedEngine(repeat(0.0)))
            - (z * z).sum(axis=(0, 1)) / 2
        )

    trials = rng.standard_normal((*shape, _SEARCH_PATHS))
    trials *= rng.uniform(0, _LARGEST_SHIFT, _SEARCH_PATHS) / np.linalg.norm(trials, axis=(0, 1))
    values = log_integrand(trials)
    best, top = trials[..., values.argmax()], values.max()
    if top == -np.inf:
        raise ValueError(
            f"The search found no path with a nonzero payoff within {_LARGEST_SHIFT:g} standard "
            "deviations. Either the price is too small to estimate, or the payoff needs a shape of "
            "path that the search does not try."
        )
    for radius in 0.6 ** np.arange(24):
        near = best[..., np.newaxis] + radius * rng.standard_normal((*shape, 128))
        if (found := log_integrand(near)).max() > top:
            best, top = near[..., found.argmax()], found.max()
    # Look for distant paths that would dominate the variance. By (23.4), a path contributes its
    # payoff squared, times its likelihood ratio and its density.
    half_square_distance = ((trials - best[..., np.newaxis]) ** 2).sum(axis=(0, 1)) / 2
    if np.any((values > top - 6) & (2 * (values - top) + half_square_distance > 8)):
        raise ValueError(
            "The payoff is nonzero in two directions. A shift towards one would miss the other, "
            "with no warning (chapter 23). Price the two parts separately, and add the prices."
        )
    return best


def _cross_entropy_drift(
    problem: Problem, drift: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Repeatedly move the drift to the mean path, weighted by payoff times likelihood ratio."""
    steps, drifts = round(problem.cost(0)), [_resampled(drift, _PIECES)]
    for _ in range(16):
        mean = _resampled(drifts[-1], steps)[..., np.newaxis]
        z = mean + rng.standard_normal((*mean.shape[:2], _SEARCH_PATHS))
        logs = _log_payoffs(problem, z, NumpyEngine(_SEARCH_PATHS, rng))
        logs = logs - (mean * z).sum(axis=(0, 1))
        if (pays := np.isfinite(logs)).sum() < _PIECES:
            break
        # If a few paths have nearly all the weight, raise the weights to a power below 1.
        for power in 0.7 ** np.arange(20):
            weights = np.exp(power * (logs - logs.max()))
            if weights.sum() ** 2 > 0.15 * pays.sum() * (weights @ weights):
                break
        drifts.append(_resampled(z @ weights / weights.sum(), _PIECES))
    return np.mean(drifts[-4:], axis=0)  # averaging reduces the sampling error
