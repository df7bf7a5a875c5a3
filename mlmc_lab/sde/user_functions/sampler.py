"""The base class of samplers that call a user's functions.

A sampler is frozen, but the user may edit the variables that its functions read. So each run uses
a copy of the sampler that was made, and checked on trial paths, after the last such edit.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling import contract
from mlmc_lab.sampling.streams import borrowed_global_generators
from mlmc_lab.sde.user_functions.fingerprint import fingerprint
from mlmc_lab.sde.user_functions.path_function import PathFunction

TRIAL_PATHS, TRIAL_STEPS = 64, 32
_FIELDS_SET_BY_A_RUN = {"steps", "depth"}  # so they are not part of the fingerprint


class UserFunctionSampler(contract.BuiltInSampler):
    """A dataclass that draws its samples in `draw_samples`, with the user's `path_functions`."""

    def __call__(self, level: int, n: int, rng: np.random.Generator) -> Any:
        """Return n fine and n coarse payoffs, and their total cost if that is random."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        return self.up_to_date_sampler().draw_samples(level, n, rng)

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def path_functions(self) -> Sequence[PathFunction]:
        raise NotImplementedError

    def is_up_to_date(self, snapshot: bool) -> bool:
        return all(f.is_up_to_date(snapshot) for f in self.path_functions() if f.is_user_code)

    def up_to_date_sampler(self: Any, snapshot: bool = False) -> Any:
        """Return this sampler, or a new copy if its functions have to be checked again."""
        latest = vars(self).get("_latest", self)
        if not latest.is_up_to_date(snapshot):
            warned = {f.name for f in latest.path_functions() if f.has_warned_slow}
            _checks.set_fields(self, _latest=(latest := replace(self)))
            for f in latest.path_functions():
                f.has_warned_slow |= f.name in warned
        return latest

    def snapshot(self) -> Self:
        return self.up_to_date_sampler(snapshot=True)

    def tally_function(self, level: int) -> contract.TallyFunction:
        if type(self).__call__ is not UserFunctionSampler.__call__:  # a subclass has overridden it
            return super().tally_function(level)
        return partial(self._tally, level)

    def _tally(self, level: int, n: int, rng: np.random.Generator) -> Any:
        return contract.tally_outputs(level, n, self.draw_samples(level, n, rng), self)

    def fingerprints(self) -> dict[str, str]:
        """Return hashes of the parameters, and of those user functions that can be traced."""
        traces: dict[str, list[str]] = {}
        for f in self.path_functions():
            if f.is_user_code:
                traces.setdefault(f.name, []).append(f.fingerprint)
        known = {name: fingerprint(*each) for name, each in traces.items() if all(each)}
        return known | _parameter_fingerprints(self)

    def __reduce__(self: Any) -> tuple[Any, ...]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        kind: Any = type(self)
        return partial(kind, **given), ()


def check_on_trial_paths(
    functions: Sequence[PathFunction], simulate: Callable[[np.random.Generator], Any]
) -> None:
    """Simulate a few paths, and check the user's functions at the states and times they visit."""
    if not (functions := [f for f in functions if f.is_user_code]):
        return
    for f in functions:
        f.recorded_calls = []
    # A path may leave a function's domain. If that matters, the run itself will say so.
    with suppress(Exception), np.errstate(all="ignore"), borrowed_global_generators(0, 0, 0, True):
        simulate(np.random.default_rng(0))
    check_recorded_calls(functions)


def check_recorded_calls(functions: Sequence[PathFunction]) -> list[PathFunction]:
    """Check each function at its recorded calls. Return those whose values may have been wrong."""
    return [f for f in functions if f.check()]


def _parameter_fingerprints(value: Any, name: str = "") -> dict[str, str]:
    """Hash each number in a dataclass, under a name such as "payoff.strike"."""
    if is_dataclass(value):
        names = (field.name for field in fields(value) if field.name not in _FIELDS_SET_BY_A_RUN)
        parts = {f"{name}.{each}".lstrip("."): getattr(value, each, None) for each in names}
    elif isinstance(value, tuple) and any(map(is_dataclass, value)):
        parts = {f"{name}[{k}]": part for k, part in enumerate(value)}
    else:
        with suppress(ValueError):  # a ragged sequence
            if isinstance(value, int | float | tuple) and np.asarray(value).dtype.kind in "bif":
                return {name: fingerprint(value)}
        return {}
    return {
        k: v for each, part in parts.items() for k, v in _parameter_fingerprints(part, each).items()
    }
