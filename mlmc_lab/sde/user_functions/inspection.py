"""What a function's values can hide: random draws, caught errors, and sums that do not count."""

import dis
import gc
import os
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sampling import streams
from mlmc_lab.sde.user_functions.guarded_arrays import REDUCTIONS, is_library

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_MOST_OBJECTS = 5000


@contextmanager
def watch_generators(f: Callable[..., Any]) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether `f` has drawn a random number. A rare one seldom changes a value."""
    found = (x for x in _reachable(f) if isinstance(x, _GENERATORS))
    generators = [x for x in found if not isinstance(x, random.SystemRandom)]  # it has no state
    fresh = []  # a generator that is made anew in each call shows only by asking for entropy

    def listen(frame: Any, event: str, function: Any) -> None:
        if function is os.urandom or (
            event == "call" and frame.f_code is random.Random.seed.__code__
        ):
            fresh.append(event)

    def drew() -> bool:  # one request for entropy may be an import's
        moved = list(map(pickle.dumps, generators)) != before
        return len(fresh) > 20 or moved or where_now() is not None

    with streams.borrowed_global_generators(0, 0, 0, wait=True) as where_now:
        before, profiled = list(map(pickle.dumps, generators)), sys.getprofile() is not None
        try:
            if not profiled:
                sys.setprofile(listen)
            yield drew
        finally:
            if not profiled:
                sys.setprofile(None)


def _reachable(f: Any) -> list[Any]:
    """What `f` can read: its closure, the globals that it names, and so on through those."""
    found, seen = [f], {id(f)}
    for x in found:
        new = {id(part): part for part in _parts(x)[:200] if id(part) not in seen}
        if len(found) < _MOST_OBJECTS:
            found += new.values()
            seen |= new.keys()
    return found


def _parts(x: Any) -> list[Any]:
    if isinstance(x, (ModuleType, *_GENERATORS)):
        return []
    if not isinstance(x, FunctionType | type):
        if type(x).__module__.startswith("mlmc_lab."):  # it draws only from what it is given
            return []
        return gc.get_referents(x)
    if is_library(x.__module__):
        return [getattr(x, "__closure__", None)]  # it may wrap the user's function
    if isinstance(x, type):
        return list(vars(x).values())
    names = {name for code in _codes(x) for name in code.co_names}
    named = [x.__globals__[name] for name in names & x.__globals__.keys()]
    modules = [vars(m) for m in named if isinstance(m, ModuleType)]
    named += [module[name] for module in modules for name in names & module.keys()]
    return [x.__closure__, x.__defaults__, x.__kwdefaults__, *named]


def _codes(f: FunctionType) -> list[CodeType]:
    """Its own, and those of the functions that are defined in it."""
    codes = [f.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    return codes


class Observed(NamedTuple):
    codes: set[CodeType]  # of the user's functions that ran
    errors: dict[tuple[CodeType, int, type], BaseException]  # raised in them, by where and what
    reduced: dict[tuple[CodeType, int], set[float]]  # single numbers that were reduced, by where


@contextmanager
def observed() -> Iterator[Observed]:
    """Sees every error in the user's code, even one that an `except` goes on to catch."""
    seen, debugger = Observed(set(), {}, {}), sys.gettrace()

    def on_call(frame: Any, *_: Any) -> Any:
        if is_library(frame.f_globals.get("__name__")):
            if frame.f_code.co_name.lstrip("_") in REDUCTIONS:
                note_reduction(frame.f_locals.get("a"), frame.f_back)
            return None
        seen.codes.add(frame.f_code)
        frame.f_trace_lines = False
        return on_event

    def note_reduction(a: Any, caller: Any) -> None:
        """NumPy's reductions call their argument `a`."""
        is_one = isinstance(a, float | np.generic | np.ndarray) and not np.ndim(a) and a == a
        if is_one and caller.f_code in seen.codes:
            seen.reduced.setdefault((caller.f_code, caller.f_lasti), set()).add(float(a))

    def on_event(frame: Any, event: str, error: Any) -> Any:
        if event == "exception" and error[0] not in (StopIteration, GeneratorExit):
            seen.errors[frame.f_code, frame.f_lasti, error[0]] = error[1]
        return on_event

    sys.settrace(on_call)
    try:
        yield seen
    finally:
        sys.settrace(debugger)


@lru_cache(maxsize=256)
def sums_of_comparisons(code: CodeType) -> frozenset[tuple[CodeType, int]]:
    """Where the code adds two comparisons, or two variables that were set to comparisons."""
    steps, truths, found = list(dis.get_instructions(code)), set[str](), set()

    def is_truth(step: Any) -> bool:
        names = np.ravel(step.argval).tolist() if step.opname.startswith("LOAD_FAST") else [None]
        return step.opname == "COMPARE_OP" or step.argrepr in ("&", "|") or {*names} <= truths

    def start(step: Any) -> tuple[int, int]:
        return step.positions.lineno or 0, step.positions.col_offset or 0

    for k, (before, step) in enumerate(pairwise(steps)):
        if step.opname.startswith("STORE_FAST"):
            value = next(s for s in reversed(steps[: k + 1]) if not s.opname.startswith("STORE"))
            (truths.add if is_truth(value) else truths.discard)(str(np.ravel(step.argval)[0]))
        elif step.opname == "BINARY_OP" and step.argrepr in ("+", "+=") and is_truth(before):
            # The left operand is the last value whose text starts before the right one's.
            left = next((s for s in reversed(steps[:k]) if start(s) < start(before)), before)
            if is_truth(left):
                found.add((code, step.offset))
    return frozenset(found)


def may_catch_errors(f: Any) -> bool:
    """Whether any of the user's code that f can reach has a `try` or a `with`."""
    own = (x for x in _reachable(f) if isinstance(x, FunctionType) and not is_library(x.__module__))
    return any(code.co_exceptiontable for function in own for code in _codes(function))


def uses_numpy(f: Any) -> bool:
    """Whether f can reach NumPy or SciPy, or any of their objects."""
    homes = (x.__name__ if isinstance(x, ModuleType) else type(x).__module__ for x in _reachable(f))
    return any(str(home).startswith(("numpy", "scipy", "pandas")) for home in homes)
