"""The sampler contract: `sampler(level, n, rng) -> (fine, coarse)`.

`fine` and `coarse` are arrays of n payoffs, and `coarse` is ignored on level 0. For several
outputs they have a column for each. A sampler whose cost is random may return the total cost of
the n samples as a third value. It may also carry

- `refinement`: the factor by which the step shrinks from one level to the next (default 2);
- `cost(level)`: the cost of one sample (default `refinement**level`);
- `standard_cost(level)`: the same for standard Monte Carlo (default `cost(level)`);
- `batch_size(level)`: the most samples to ask for in one call;
- `at_depth(L)`: the sampler to use when L is the finest level, if all the levels depend on L;
- `dimension(level)` and `from_cube(level, points)`: the payoffs as functions on the unit cube.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling.errors import Finding, SamplerError
from mlmc_lab.sampling.moments import Moments, MultiOutputTally, Tally

Sampler = Callable[[int, int, np.random.Generator], Any]
LevelCost = Callable[[int], float]
TallyFunction = Callable[[int, np.random.Generator], Tally]  # draws n samples on one level
CubeFunction = Callable[..., Any]  # `from_cube` on one level

_CONTRACT = (
    "A sampler is a function sampler(level, n, rng) that returns (fine, coarse): "
    "two arrays of n payoffs each, of which coarse is ignored on level 0. For several "
    "outputs, each array has n rows and a column for each output."
)


class DefaultSteps(int):
    """A number of steps on level 0 that the user did not choose. A run may increase it."""


class TimeScales:
    """Which time steps suit a sampler's model. This base class accepts every step."""

    is_exact = False  # whether the scheme has no discretisation error

    def too_coarse(self, level: int) -> Finding | None:
        """A finding if this level's steps are too long for a run to stop there, or else None."""
        return None

    def damps_fast_motion(self, level: int) -> bool:
        """Whether this level's steps are stable, but so long that they smooth out the noise."""
        return False

    def is_unstable(self, level: int) -> bool:
        """Whether the scheme is unstable with this level's steps."""
        return False

    def first_stable(self, levels: int) -> int:
        """The first stable level below `levels`, or 0 if there is none."""
        return next((level for level in range(levels) if not self.is_unstable(level)), 0)


class BuiltInSampler:
    """The base class of the package's samplers, with what they offer beyond the contract."""

    @property
    def time_scales(self) -> TimeScales:
        return TimeScales()

    def snapshot(self) -> "BuiltInSampler":
        """The sampler with the current values of any variables that the user's functions read."""
        return self

    def fingerprints(self) -> dict[str, str]:
        """A checksum of each part of the problem, so that a saved run can detect a change."""
        return {}

    def may_start_later(self) -> bool:
        return has_default_steps(self)

    def started_later(self: Any, levels: int) -> "BuiltInSampler":
        return self.with_steps(self.steps * refinement(self) ** levels)

    def with_steps(self: Any, steps: int) -> Any:
        return replace(self, steps=DefaultSteps(steps))

    @property
    def draws_from_rng_alone(self) -> bool:
        """Whether it uses no global generator, and can therefore run on several threads."""
        # A function that the user wrote might draw from a global generator.
        return all(
            isinstance(part, BuiltInSampler) for part in vars(self).values() if callable(part)
        )

    def tally_function(self, level: int) -> TallyFunction:
        """A function that draws n samples on this level, and returns their tally."""
        return partial(sample, self, level)

    def cube_function(self, level: int) -> CubeFunction:
        """`from_cube` for this level, as a function of the points alone."""
        return partial(self.from_cube, level)  # type: ignore[attr-defined]

    def qmc_tally_function(self, level: int, **options: str) -> Callable[..., Tally] | None:
        """A function `(sequence, start, n) -> Tally` that makes its own points, or None."""
        return None


def snapshot(sampler: Any) -> Any:
    return sampler.snapshot() if isinstance(sampler, BuiltInSampler) else sampler


def has_default_steps(sampler: Any) -> bool:
    return isinstance(getattr(sampler, "steps", DefaultSteps()), DefaultSteps)


def refinement(sampler: Any) -> int:
    """Check that `sampler` is a sampler, and return its refinement factor."""
    check_sampler(sampler)
    return _checks.integer("refinement", getattr(sampler, "refinement", 2), 2)


def check_sampler(sampler: Any) -> None:
    if not callable(sampler):
        hint = f" For a named problem, pass catalogue[{sampler!r}]." * isinstance(sampler, str)
        raise TypeError(f"sampler must be a function, got {sampler!r}. {_CONTRACT}{hint}")
    try:
        inspect.signature(sampler).bind(0, 1, None)
    except TypeError:
        raise TypeError(
            f"sampler takes {inspect.signature(sampler)}. {_CONTRACT} "
            "For a level function f(l, N) that returns sums, pass from_sums(f)."
        ) from None
    except ValueError:
        pass  # some compiled functions have no signature to check


def payoffs(level: int, n: int, returned: Any) -> tuple[np.ndarray, np.ndarray]:
    """What a sampler returned, as two float arrays of length n."""
    stacked = isinstance(returned, np.ndarray) and returned.shape == (2, n)
    listed = isinstance(returned, tuple | list) and (
        len(returned) == 2 or (len(returned) == 3 and np.ndim(returned[2]) == 0)
    )
    if not (stacked or listed):
        raise SamplerError(
            f"On level {level} the sampler returned {describe(returned)}. {_CONTRACT}"
        )
    fine = _array("fine", level, n, returned[0])
    return fine, _array("coarse", level, n, returned[1]) if level > 0 else np.zeros(n)


def sample(sampler: Any, level: int, n: int, rng: np.random.Generator) -> Tally:
    return tally_outputs(level, n, sampler(level, n, rng), sampler)


def tally_outputs(
    level: int,
    n: int,
    returned: Any,
    sampler: Any,
    tally_one_output: Callable[..., Tally] | None = None,
) -> Tally:
    """The tally of what a sampler returned, column by column if it has several outputs."""
    tally_of = partial(tally_one_output or tally, level, n)
    listed = isinstance(returned, tuple | list) and len(returned) in (2, 3)
    shape: Any = getattr(returned[0], "shape", ()) if listed else ()
    # The shape (n, 1), or (n, n) for a large n, is probably a mistake in broadcasting.
    is_broadcast_mistake = shape[1:] == (1,) or (shape == (n, n) and n >= 1000)
    if (
        len(shape) != 2
        or shape[0] != n
        or not shape[1]
        or (is_broadcast_mistake and not isinstance(sampler, BuiltInSampler))
    ):
        return tally_of(returned)
    fine, coarse, *cost = returned
    if level and np.shape(coarse) != shape:
        raise SamplerError(
            f"On level {level} the sampler returned {describe(fine)} for fine, but "
            f"{describe(coarse)} for coarse. {_CONTRACT}"
        )
    columns = (np.asanyarray(array).T for array in (fine, coarse if level else fine))
    return MultiOutputTally.of([tally_of((*pair, *cost)) for pair in zip(*columns, strict=True)])


def tally(level: int, n: int, returned: Any) -> Tally:
    """The moments of what a sampler returned, and its cost if it reported one."""
    fine, coarse = payoffs(level, n, returned)
    cost = 0.0
    if len(returned) == 3:
        cost = _checks.positive(f"the cost that the sampler returned on level {level}", returned[2])
    of_fine = Moments.of(fine)
    with np.errstate(all="ignore"):  # inf - inf is reported with the other non-finite samples
        return Tally(Moments.of(fine - coarse) if level > 0 else of_fine, of_fine, cost)


def check_independent_batches(level: Any, before: Tally, batch: Tally) -> None:
    """Raise if two successive batches show that their samples are not independent draws."""
    constant = all(t.n >= 100 and t.correction.m2 == 0 for t in (before, batch))
    if constant and abs(before.correction.mean - batch.correction.mean) > 1e-9 * abs(
        batch.fine.mean
    ):
        raise SamplerError(
            f"On level {level} the samples of each call are all equal, but differ from call to "
            "call. Each path needs random numbers of its own: is size=n missing from a draw?"
        )
    if batch.global_position is not None and batch.global_position == before.global_position:
        raise SamplerError(
            f"On level {level} two calls used the same random numbers. Do not seed a generator "
            "inside the sampler: pass seed= to the estimator."
        )
    if before.cost == batch.cost and max(before.n, batch.n) >= 2 * min(before.n, batch.n):
        raise SamplerError(
            f"On level {level} the sampler reported a cost of {batch.cost:g} both for {before.n} "
            f"samples and for {batch.n}. It should report the total for all its samples."
        )


def _array(name: str, level: int, n: int, values: Any) -> np.ndarray:
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values
        array = np.asarray(array)
    except ValueError:  # a ragged list
        array = np.asarray(None)
    if array.shape != (n,) or array.dtype.kind not in "biuf":
        raise SamplerError(
            f"On level {level}, asked for n={n} samples, the sampler returned {describe(values)} "
            f"for {name}. {_CONTRACT}"
        )
    return array.astype(float, copy=False)


def describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"one array of shape {value.shape} and type {value.dtype}"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of length {len(value)}"
    return repr(value)[:60]
