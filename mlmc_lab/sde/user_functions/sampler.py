"""Samplers that call a user's functions. Each run reads them afresh, and checks them on its paths.

A sampler is frozen, but the variables that its functions read are not. So it hands each run to a
copy of itself that was made, and checked, since those variables last changed.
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

REPLAYED_PATHS, REPLAYED_STEPS = 64, 32
_ONLY_HOW = {"steps", "depth"}  # a run may change these for itself


class UserFunctionSampler(contract.BuiltInSampler):
    """A dataclass that draws its samples in `draw_samples`, with the user's `path_functions`."""

    def __call__(self, level: int, n: int, rng: np.random.Generator) -> Any:
        """n fine and n coarse payoffs, and their total cost if that is random."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        return self.up_to_date().draw_samples(level, n, rng)

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def path_functions(self) -> Sequence[PathFunction]:
        raise NotImplementedError

    def is_up_to_date(self, for_a_run: bool) -> bool:
        return all(f.is_up_to_date(for_a_run) for f in self.path_functions() if f.is_user_code)

    def up_to_date(self: Any, for_a_run: bool = False) -> Any:
        latest = vars(self).get("_latest", self)
        if not latest.is_up_to_date(for_a_run):
            said = {f.name for f in latest.path_functions() if f.said_is_slow}
            _checks.store(self, _latest=(latest := replace(self)))
            for f in latest.path_functions():
                f.said_is_slow |= f.name in said
        return latest

    def for_a_run(self) -> Self:
        return self.up_to_date(for_a_run=True)

    def tally_function(self, level: int) -> contract.TallyFunction:
        if type(self).__call__ is not UserFunctionSampler.__call__:  # a user's subclass has its own
            return super().tally_function(level)
        return partial(self._tally, level)

    def _tally(self, level: int, n: int, rng: np.random.Generator) -> Any:
        return contract.tally_outputs(level, n, self.draw_samples(level, n, rng), self)

    def fingerprints(self) -> dict[str, str]:
        traces: dict[str, list[str]] = {}
        for f in self.path_functions():
            traces.setdefault(f.name, []).extend([f.trace] * f.is_user_code)
        known = {name: fingerprint(*each) for name, each in traces.items() if each and all(each)}
        return known | _parameters(self)

    def __reduce__(self: Any) -> tuple[Any, ...]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        kind: Any = type(self)
        return partial(kind, **given), ()


def replay(functions: Sequence[PathFunction], walk: Callable[[np.random.Generator], Any]) -> None:
    """Check the user's functions at the states and times with which a few paths call them."""
    if not (functions := [f for f in functions if f.is_user_code]):
        return
    for f in functions:
        f.calls = []
    # A path may leave a function's domain. If that matters, the run itself will say so.
    with suppress(Exception), np.errstate(all="ignore"), borrowed_global_generators(0, 0, 0, True):
        walk(np.random.default_rng(0))
    misread(functions)


def misread(functions: Sequence[PathFunction]) -> list[PathFunction]:
    """Check each at the calls that it has recorded. Returns those that had to change their way."""
    return [f for f in functions if f.check()]


def _parameters(thing: Any, name: str = "") -> dict[str, str]:
    """The fingerprints of the numbers in a dataclass, by names such as "payoff.strike"."""
    if is_dataclass(thing):
        names = (field.name for field in fields(thing) if field.name not in _ONLY_HOW)
        parts = {f"{name}.{each}".lstrip("."): getattr(thing, each, None) for each in names}
    elif isinstance(thing, tuple) and any(map(is_dataclass, thing)):
        parts = {f"{name}[{k}]": part for k, part in enumerate(thing)}
    else:
        with suppress(ValueError):  # a ragged sequence
            if isinstance(thing, int | float | tuple) and np.asarray(thing).dtype.kind in "bif":
                return {name: fingerprint(thing)}
        return {}
    return {k: v for each, part in parts.items() for k, v in _parameters(part, each).items()}
