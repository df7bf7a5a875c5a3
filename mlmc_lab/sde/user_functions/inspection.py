"""Finds what a function's values do not show: random draws, caught errors, sums of comparisons."""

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
_MAX_OBJECTS = 5000


@contextmanager
def detect_random_draws(f: Callable[..., Any]) -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether `f` has drawn a random number inside the `with` block.

    It looks at the generators. The values of f would not reveal a rare event, such as a default.
    """
    found = (x for x in _reachable(f) if isinstance(x, _GENERATORS))
    generators = [x for x in found if not isinstance(x, random.SystemRandom)]  # it has no state
    entropy_requests = []  # the only sign of a generator that f creates in each call

    def listen(frame: Any, event: str, function: Any) -> None:
        if function is os.urandom or (
            event == "call" and frame.f_code is random.Random.seed.__code__
        ):
            entropy_requests.append(event)

    def drew() -> bool:  # a few requests for entropy may come from an import
        moved = list(map(pickle.dumps, generators)) != before
        return len(entropy_requests) > 20 or moved or global_state() is not None

    with streams.borrowed_global_generators(0, 0, 0, wait=True) as global_state:
        before, profiled = list(map(pickle.dumps, generators)), sys.getprofile() is not None
        try:
            if not profiled:
                sys.setprofile(listen)
            yield drew
        finally:
            if not profiled:
                sys.setprofile(None)


def _reachable(f: Any) -> list[Any]:
    """List the objects that `f` can read: its closure, the globals that it names, and so on."""
    found, seen = [f], {id(f)}
    for x in found:
        new = {id(part): part for part in _references(x)[:200] if id(part) not in seen}
        if len(found) < _MAX_OBJECTS:
            found += new.values()
            seen |= new.keys()
    return found


def _references(x: Any) -> list[Any]:
    if isinstance(x, (ModuleType, *_GENERATORS)):
        return []
    if not isinstance(x, FunctionType | type):
        if type(x).__module__.startswith(
            "mlmc_lab."
        ):  # our objects use only the rng they are given
            return []
        return gc.get_referents(x)
    if is_library(x.__module__):
        return [getattr(x, "__closure__", None)]  # it may wrap the user's function
    if isinstance(x, type):
        return list(vars(x).values())
    names = {name for code in _code_objects(x) for name in code.co_names}
    named = [x.__globals__[name] for name in names & x.__globals__.keys()]
    modules = [vars(m) for m in named if isinstance(m, ModuleType)]
    named += [module[name] for module in modules for name in names & module.keys()]
    return [x.__closure__, x.__defaults__, x.__kwdefaults__, *named]


def _code_objects(f: FunctionType) -> list[CodeType]:
    """List the code of f, and of the functions that are defined inside it."""
    codes = [f.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    return codes


class Observations(NamedTuple):
    """What happened in the user's code. A place is a code object and an offset in it."""

    codes: set[CodeType]  # of the functions that ran
    errors: dict[tuple[CodeType, int, type], BaseException]  # by place and type
    reduced_numbers: dict[tuple[CodeType, int], set[float]]  # scalars given to np.mean and so on


@contextmanager
def observe_user_code() -> Iterator[Observations]:
    """Record what the user's code does, including the errors that an `except` in it catches."""
    seen, debugger = Observations(set(), {}, {}), sys.gettrace()

    def on_call(frame: Any, *_: Any) -> Any:
        if is_library(frame.f_globals.get("__name__")):
            if frame.f_code.co_name.lstrip("_") in REDUCTIONS:
                note_reduction(frame.f_locals.get("a"), frame.f_back)  # NumPy's name for the array
            return None
        seen.codes.add(frame.f_code)
        frame.f_trace_lines = False
        return on_event

    def note_reduction(a: Any, caller: Any) -> None:
        is_scalar = isinstance(a, float | np.generic | np.ndarray) and not np.ndim(a) and a == a
        if is_scalar and caller.f_code in seen.codes:
            seen.reduced_numbers.setdefault((caller.f_code, caller.f_lasti), set()).add(float(a))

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
    """Find where the code adds two comparisons, or two variables that were set to comparisons."""
    steps, boolean_variables, found = list(dis.get_instructions(code)), set[str](), set()

    def is_boolean(step: Any) -> bool:
        names = np.ravel(step.argval).tolist() if step.opname.startswith("LOAD_FAST") else [None]
        return (
            step.opname == "COMPARE_OP"
            or step.argrepr in ("&", "|")
            or {*names} <= boolean_variables
        )

    def start(step: Any) -> tuple[int, int]:
        return step.positions.lineno or 0, step.positions.col_offset or 0

    for k, (before, step) in enumerate(pairwise(steps)):
        if step.opname.startswith("STORE_FAST"):
            value = next(s for s in reversed(steps[: k + 1]) if not s.opname.startswith("STORE"))
            (boolean_variables.add if is_boolean(value) else boolean_variables.discard)(
                str(np.ravel(step.argval)[0])
            )
        elif step.opname == "BINARY_OP" and step.argrepr in ("+", "+=") and is_boolean(before):
            # The left operand is the last value whose source text starts before the right one.
            left = next((s for s in reversed(steps[:k]) if start(s) < start(before)), before)
            if is_boolean(left):
                found.add((code, step.offset))
    return frozenset(found)


def may_catch_errors(f: Any) -> bool:
    """Whether any of the user's code that f can reach has a `try` or a `with`."""
    own = (x for x in _reachable(f) if isinstance(x, FunctionType) and not is_library(x.__module__))
    return any(code.co_exceptiontable for function in own for code in _code_objects(function))


def uses_numpy(f: Any) -> bool:
    """Whether f can reach NumPy or SciPy, or any of their objects."""
    modules = (
        x.__name__ if isinstance(x, ModuleType) else type(x).__module__ for x in _reachable(f)
    )
    return any(str(home).startswith(("numpy", "scipy", "pandas")) for home in modules)
