"""Levels whose steps are too long for the model, in ways that their samples need not show.

A bias is extrapolated from the last two means. That fails if the grids pass over something that
the coefficients do in time, or if a step is unstable and a bounded payoff hides it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from mlmc_lab.sampling.contract import TimeScales
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sde.arithmetic import stack
from mlmc_lab.sde.dynamics.grid import instant
from mlmc_lab.sde.stepping.stepper import Stepper

_FINE_GRID = 2**14  # steps, at least: whatever is shorter than one of these can still be missed
_FADED = 3.0  # a motion is gone when it has shrunk by exp(-3)
_TYPICAL = 8  # a level whose steps are short enough to show the drift's own slopes
_DEEPEST = 40  # the last level that is searched for a remedy


class SdeTimeScales(TimeScales):
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._system, self._T = stepper, stepper.system, stepper.system.model.T
        self._first, self.is_exact = stepper.steps, stepper.scheme.is_exact
        if stepper.dates:  # they may have shortened every step
            self._first = int(self._T / np.diff(stepper.times).max() + 1e-6)
        self._reasons: dict[int, Finding | None] = {}
        self._spectra: dict[int, list[list[np.ndarray]]] = {}

    def too_coarse(self, level: int) -> Finding | None:
        if level not in self._reasons:
            with np.errstate(all="ignore"):
                self._reasons[level] = self._reason(level)
        return self._reasons[level]

    def _reason(self, level: int) -> Finding | None:
        step = f"the step {self._T / self._steps(level):.3g} of level {level}"
        if self.is_unstable(level):
            fails, fault = self.is_unstable, f"The coarse levels are unstable: {step} is longer "
            fault += "than the time scale of the drift."
        elif self._misses_time(level):
            fails, fault = self._misses_time, f"The coefficients vary in time too fast for {step}, "
            fault += "so the level means say nothing of the bias."
        else:
            return None
        enough = self._steps(next((l for l in range(level, _DEEPEST) if not fails(l)), _DEEPEST))
        message = f"{fault} The first level needs {enough} steps."
        remedy = f"Start from a smaller step, with Problem(..., steps={enough})."
        return Finding("steps-too-long", message, remedy, deeper=True)

    def _steps(self, level: int) -> int:
        return self._first * self.stepper.refinement**level

    def is_unstable(self, level: int) -> bool:
        """An implicit step divides by 1 - h a'. That fails if the drift pushes outwards, and it
        wipes out an oscillation that should have lasted until T.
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
        ratio = self._steps(_TYPICAL) / self._steps(level)
        return self._largest(lambda z: _damping(z * ratio), _TYPICAL) > 1

    def _largest(self, size: Callable[[np.ndarray], float], level: int) -> float:
        """A size of the eigenvalues z of h a', if it is so large for a step to each side of x0."""
        with np.errstate(all="ignore"):
            if level not in self._spectra:
                slopes = self._both_sides(self._T / self._steps(level))
                self._spectra[level] = [list(map(self._eigenvalues, sides)) for sides in slopes]
            return max([0.0, *(min(map(size, sides)) for sides in self._spectra[level])])

    def _eigenvalues(self, matrix: np.ndarray) -> np.ndarray:
        """Unlike a norm, they have no units. But a norm is far quicker, and never smaller."""
        is_small = not self.stepper.scheme.is_stable and np.linalg.norm(matrix, np.inf) <= 1
        return np.zeros(1) if is_small else np.linalg.eigvals(matrix)

    def _both_sides(self, h: float) -> Iterator[list[np.ndarray]]:
        x0 = np.c_[list(self._system.x0)]
        for t in {0.0, 0.5 * self._T, self._T - h}:
            with suppress(Exception):  # such a step may leave the function's domain
                move, b = self._move(x0, t, h), self._system.b(self._system.as_state(x0), t)
                entries = stack(self._system.for_each_component(b.entries)).reshape(len(x0), -1)
                reach = abs(move[:, 0]) + np.linalg.norm(entries, axis=1) * h**0.5
                reach = np.where(reach > 0, reach, 1e-6 * np.where(x0, abs(x0), 1)[:, 0])
                sides = [(self._move(x0 + np.diag(r), t, h) - move) / r for r in (reach, -reach)]
                if np.isfinite(sides).all():
                    yield sides

    def _move(self, states: np.ndarray, t: float, h: float) -> np.ndarray:
        """What the drift adds in one step. A model may have a way that is stable for any h."""
        x = self._system.as_state(states)
        return np.array(self._system.add_drift(x, self._system.a(x, t), h)) - states

    def _misses_time(self, level: int) -> bool:
        """Here the truth is known: do this level's changes foretell the error that is left?"""
        f = self._coefficients
        if not f.size or self._steps(level) >= f.shape[1]:
            return False
        held = [self._held(max(level - back, 0)) for back in range(3)]  # as each level sees them
        rounding = 1e-9 * abs(f).sum(axis=1)
        variation = abs(f - f.mean(axis=1, keepdims=True)).sum(axis=1)
        misses = abs(f - held[0]).sum(axis=1) > 0.6 * variation + rounding
        # The integrals up to each time, of what is left and of the last two changes.
        integrals = abs(np.cumsum([f - held[0], held[0] - held[1], held[1] - held[2]], axis=2))
        for left, last, before in (integrals.max(axis=2), integrals[..., -1]):
            misses |= left > 2 * np.maximum(last, before / self.stepper.refinement) + rounding
        return bool(misses.any())

    def jumps_in_time(self) -> bool:
        """The largest change of a continuous coefficient grows with the step. A jump's does not."""
        if not (f := self._coefficients).size:
            return False
        short, long = (abs(np.diff(f[:, ::stride])).max(axis=1) for stride in (1, 16))
        return bool(np.any(short > np.maximum(0.9 * long, 1e-9 * abs(f).max(axis=1))))

    def _held(self, level: int) -> np.ndarray:
        stride = self._coefficients.shape[1] // self._steps(level)
        return np.repeat(self._coefficients[:, ::stride], stride, axis=1)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """A row for each entry of a, b² and any g(x, t) that varies in time, a little off x0."""
        count = next(n for n in map(self._steps, range(_DEEPEST)) if n >= _FINE_GRID)
        if count > 2**20:
            return np.empty((0, 0))
        times, rows = instant(np.arange(count), count, self._T), [np.empty((0, count))]
        x = tuple(1.07 * v or 0.07 for v in self._system.x0)
        watchers = (watcher for rule in self.stepper.rules for watcher in rule.watchers)
        integrands = [(watcher.g, 1) for watcher in watchers if hasattr(watcher, "g")]
        for f, power in [(self._system.drift, 1), (self._system.diffusion, 2), *integrands]:
            with suppress(Exception):  # the state may be outside the function's domain
                if not f.is_random and (values := f.over_time(x, times)) is not None:
                    rows.append(
                        np.nan_to_num(values[~(np.ptp(values, axis=1) == 0)], posinf=1e100) ** power
                    )
        return np.vstack(rows)


def _added_damping(z: np.ndarray) -> np.ndarray:
    """An implicit step multiplies a motion by 1 / (1 - z), where the model has exp(z)."""
    return np.log(abs(1 - z)) + z.real


def _damping(z: np.ndarray) -> float:
    """Above 1, a motion is faster than a step, or the steps add more damping than it has."""
    shares = np.max(_added_damping(z) / -z.real, initial=0, where=z.real < -1e-9 * abs(z))
    return float(max(abs(z).max(), shares))


def _lost_oscillation(steps: int, z: np.ndarray) -> float:
    """Above 1, the steps wipe out a motion that should not have faded by T."""
    return float(
        np.max(steps * _added_damping(z), initial=0, where=steps * z.real > -_FADED) / _FADED
    )
