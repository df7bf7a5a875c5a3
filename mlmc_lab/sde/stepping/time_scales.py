"""Finds the levels whose steps are too long for the model, even if their samples look normal.

A run extrapolates its bias from the last two level means. That fails if the grids miss a change of
the coefficients in time, or if the steps are unstable and a bounded payoff hides it.

Stability is judged from the eigenvalues z of h a', where a' is the Jacobian of the drift. In one
step, the model multiplies the mode of z by exp(z), and an implicit step by 1 / (1 - z).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from mlmc_lab.sampling.contract import TimeScales
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sde.arithmetic import stack
from mlmc_lab.sde.dynamics.grid import grid_time
from mlmc_lab.sde.stepping.stepper import Stepper

_FINE_GRID = 2**14  # the coefficients are sampled at this many times or more
_DECAYED = 3.0  # a mode counts as decayed when it has shrunk by the factor exp(-3)
_FINE_LEVEL = 8  # on this level, a difference over one step is close to the derivative a'
_MAX_LEVEL = 40  # the search for a level with short enough steps ends here


class SdeTimeScales(TimeScales):
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._system, self._T = stepper, stepper.system, stepper.system.model.T
        self._coarsest_steps, self.is_exact = stepper.steps, stepper.scheme.is_exact
        if stepper.dates:  # the dates may have shortened every step
            self._coarsest_steps = int(self._T / np.diff(stepper.times).max() + 1e-6)
        self._findings: dict[int, Finding | None] = {}
        self._spectra: dict[int, list[list[np.ndarray]]] = {}

    def too_coarse(self, level: int) -> Finding | None:
        if level not in self._findings:
            with np.errstate(all="ignore"):
                self._findings[level] = self._diagnose(level)
        return self._findings[level]

    def _diagnose(self, level: int) -> Finding | None:
        step = f"the step {self._T / self._steps(level):.3g} of level {level}"
        if self.is_unstable(level):
            fails, fault = self.is_unstable, f"The coarse levels are unstable: {step} is longer "
            fault += "than the time scale of the drift."
        elif self._misses_time_variation(level):
            fails, fault = (
                self._misses_time_variation,
                f"The coefficients vary in time too fast for {step}, ",
            )
            fault += "so the level means say nothing of the bias."
        else:
            return None
        enough = self._steps(
            next((l for l in range(level, _MAX_LEVEL) if not fails(l)), _MAX_LEVEL)
        )
        message = f"{fault} The first level needs {enough} steps."
        remedy = f"Start from a smaller step, with Problem(..., steps={enough})."
        return Finding("steps-too-long", message, remedy, needs_finer_level=True)

    def _steps(self, level: int) -> int:
        return self._coarsest_steps * self.stepper.refinement**level

    def is_unstable(self, level: int) -> bool:
        """Whether the steps of this level are too long for the scheme.

        An explicit step needs |z| <= 1. An implicit step fails if the real part of z is near 1 or
        above, or if it damps out an oscillation that should last until T.
        """
        if not self.stepper.scheme.is_stable:
            return self._largest(lambda z: abs(z).max(), level) > 1 + 1e-9
        if self.is_exact:
            return False
        lost = partial(_lost_oscillation, self._steps(level))
        return self._largest(lambda z: z.real.max(), level) > 0.9 or self._largest(lost, level) > 1

    def damps_fast_motion(self, level: int) -> bool:
        if self.is_exact or not self.stepper.scheme.is_stable:
            return False
        ratio = self._steps(_FINE_LEVEL) / self._steps(level)
        return self._largest(lambda z: _damping(z * ratio), _FINE_LEVEL) > 1

    def _largest(self, size: Callable[[np.ndarray], float], level: int) -> float:
        """The largest `size(z)` over a few times, taking the smaller of the two sides of x0."""
        with np.errstate(all="ignore"):
            if level not in self._spectra:
                slopes = self._drift_slopes(self._T / self._steps(level))
                self._spectra[level] = [list(map(self._eigenvalues, sides)) for sides in slopes]
            return max([0.0, *(min(map(size, sides)) for sides in self._spectra[level])])

    def _eigenvalues(self, matrix: np.ndarray) -> np.ndarray:
        """The eigenvalues, or 0 if the norm, which is much faster, already shows stability.

        The norm alone would not do, because it depends on the units of the components.
        """
        is_small = not self.stepper.scheme.is_stable and np.linalg.norm(matrix, np.inf) <= 1
        return np.zeros(1) if is_small else np.linalg.eigvals(matrix)

    def _drift_slopes(self, h: float) -> Iterator[list[np.ndarray]]:
        """At three times, h a' by finite differences over a typical step to each side of x0."""
        x0 = np.c_[list(self._system.x0)]
        for t in {0.0, 0.5 * self._T, self._T - h}:
            with suppress(Exception):  # such a step may leave the function's domain
                move, b = self._drift_step(x0, t, h), self._system.b(self._system.as_state(x0), t)
                entries = stack(self._system.for_each_component(b.entries)).reshape(len(x0), -1)
                reach = abs(move[:, 0]) + np.linalg.norm(entries, axis=1) * h**0.5
                reach = np.where(reach > 0, reach, 1e-6 * np.where(x0, abs(x0), 1)[:, 0])
                sides = [
                    (self._drift_step(x0 + np.diag(r), t, h) - move) / r for r in (reach, -reach)
                ]
                if np.isfinite(sides).all():
                    yield sides

    def _drift_step(self, states: np.ndarray, t: float, h: float) -> np.ndarray:
        """The change that the drift makes in one step, by the model's own `add_drift`."""
        x = self._system.as_state(states)
        return np.array(self._system.add_drift(x, self._system.a(x, t), h)) - states

    def _misses_time_variation(self, level: int) -> bool:
        """Whether this level's grid misses how the coefficients vary in time.

        It does if its piecewise constant coefficients are far from the true ones, or if the error
        that remains is much larger than the changes between the last levels would predict.
        """
        f = self._coefficients
        if not f.size or self._steps(level) >= f.shape[1]:
            return False
        on_grids = [self._piecewise_constant(max(level - back, 0)) for back in range(3)]
        rounding = 1e-9 * abs(f).sum(axis=1)
        variation = abs(f - f.mean(axis=1, keepdims=True)).sum(axis=1)
        misses = abs(f - on_grids[0]).sum(axis=1) > 0.6 * variation + rounding
        # The integrals up to each time of the remaining error, and of the last two changes.
        integrals = abs(
            np.cumsum(
                [f - on_grids[0], on_grids[0] - on_grids[1], on_grids[1] - on_grids[2]], axis=2
            )
        )
        for remaining, last, before in (integrals.max(axis=2), integrals[..., -1]):
            misses |= remaining > 2 * np.maximum(last, before / self.stepper.refinement) + rounding
        return bool(misses.any())

    def jumps_in_time(self) -> bool:
        """Whether a coefficient jumps: if so, its largest change does not grow with the step."""
        if not (f := self._coefficients).size:
            return False
        short, long = (abs(np.diff(f[:, ::stride])).max(axis=1) for stride in (1, 16))
        return bool(np.any(short > np.maximum(0.9 * long, 1e-9 * abs(f).max(axis=1))))

    def _piecewise_constant(self, level: int) -> np.ndarray:
        stride = self._coefficients.shape[1] // self._steps(level)
        return np.repeat(self._coefficients[:, ::stride], stride, axis=1)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """A row for each entry of a, b² and any g(x, t) that varies in time, at a state near x0."""
        count = next(n for n in map(self._steps, range(_MAX_LEVEL)) if n >= _FINE_GRID)
        if count > 2**20:
            return np.empty((0, 0))
        times, rows = grid_time(np.arange(count), count, self._T), [np.empty((0, count))]
        x = tuple(1.07 * v or 0.07 for v in self._system.x0)
        accumulators = (
            accumulator for rule in self.stepper.rules for accumulator in rule.accumulators
        )
        integrands = [
            (accumulator.g, 1) for accumulator in accumulators if hasattr(accumulator, "g")
        ]
        for f, power in [(self._system.drift, 1), (self._system.diffusion, 2), *integrands]:
            with suppress(Exception):  # the state may be outside the function's domain
                if not f.is_random and (values := f.values_over_time(x, times)) is not None:
                    rows.append(
                        np.nan_to_num(values[~(np.ptp(values, axis=1) == 0)], posinf=1e100) ** power
                    )
        return np.vstack(rows)


def _added_damping(z: np.ndarray) -> np.ndarray:
    """The logarithm of the factor by which an implicit step damps a mode more than the model."""
    return np.log(abs(1 - z)) + z.real


def _damping(z: np.ndarray) -> float:
    """Above 1 if a mode is faster than a step, or if the scheme more than doubles its damping."""
    ratios = np.max(_added_damping(z) / -z.real, initial=0, where=z.real < -1e-9 * abs(z))
    return float(max(abs(z).max(), ratios))


def _lost_oscillation(steps: int, z: np.ndarray) -> float:
    """Above 1 if the steps damp out a mode that should not have decayed by T."""
    return float(
        np.max(steps * _added_damping(z), initial=0, where=steps * z.real > -_DECAYED) / _DECAYED
    )
