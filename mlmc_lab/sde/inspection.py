"""Two things that a function's values can hide: that it is random, and that it mixes paths."""

import gc
import operator
import os
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partialmethod
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mlmc_lab.sampling import streams

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_ABOUT_THE_ARRAY = {"shape", "ndim", "result_type", "iscomplexobj", "isrealobj", "empty_like"}
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "random", "builtins", "mlmc_lab")  # not searched
_MOST_OBJECTS = 5000


@contextmanager
def watch_generators(f: Callable[..., Any]) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether `f` has drawn a random number. A rare one seldom changes a value."""
    generators = [x for x in _reachable(f) if isinstance(x, _GENERATORS)]
    generators = [
        x for x in generators if not isinstance(x, random.SystemRandom)
    ]  # it has no state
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
        return gc.get_referents(x)
    if str(x.__module__).split(".")[0] in _LIBRARIES:
        return [getattr(x, "__closure__", None)]  # it may wrap the user's function
    if isinstance(x, type):
        return list(vars(x).values())
    codes = [x.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = {name for code in codes for name in code.co_names}
    named = [x.__globals__[name] for name in names & x.__globals__.keys()]
    modules = [vars(m) for m in named if isinstance(m, ModuleType)]
    named += [module[name] for module in modules for name in names & module.keys()]
    return [x.__closure__, x.__defaults__, x.__kwdefaults__, *named]


class MixesPaths(TypeError):
    """Its argument names the operation that did."""


class Paths(np.ndarray):
    """An array with an axis for the paths, which refuses any operation that works along it.

    That axis is known by its length, `count`, which no other axis may have.
    """

    count = 0

    @classmethod
    def of(cls, array: np.ndarray, count: int) -> "Paths":
        paths = array.view(cls)
        paths.count = count
        return paths

    def __array_finalize__(self, source: Any) -> None:
        self.count = getattr(source, "count", 0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return self._apply(ufunc.__name__, getattr(ufunc, method), args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self._apply(function.__name__, function, args, options)

    def __getitem__(self, key: Any) -> Any:
        # A mask on a row picks out whole paths. On a matrix it also picks out components.
        if self.ndim == 1 and getattr(key, "dtype", None) == np.dtype(bool):
            return np.asarray(self)[np.asarray(key)]
        return self._apply("index", operator.getitem, (self, key), {})

    # These methods would bypass the two hooks above.
    argmax, argmin, argsort = (partialmethod(f) for f in (np.argmax, np.argmin, np.argsort))

    def sort(self, *args: Any, **options: Any) -> None:
        self[...] = np.sort(self, *args, **options)

    def _apply(self, name: str, function: Any, args: Any, options: Any) -> Any:
        """An operation keeps the paths apart if shuffling them only shuffles its result."""
        order = np.random.default_rng(0).permutation(self.count)

        def shuffled(a: np.ndarray) -> np.ndarray:
            return a.take(order, a.shape.index(self.count)) if self.count in a.shape else a.copy()

        def checked(result: Any, twin: Any) -> Any:
            if isinstance(result, tuple | list):
                return type(result)(map(checked, result, twin))
            if self.count not in np.shape(result):
                raise MixesPaths(name)
            expected, got = shuffled(result).astype(float), twin.astype(float)
            if not np.allclose(got, expected, 1e-9, 0, equal_nan=True):
                raise MixesPaths(name)
            return Paths.of(result, self.count)

        plain = _each_array(np.asarray, (args, options))
        twin_args, twin_options = _each_array(shuffled, plain)  # first, as it may work in place
        result = function(*plain[0], **plain[1])
        if result is None or name in _ABOUT_THE_ARRAY:
            return result
        return checked(result, function(*twin_args, **twin_options))


def _each_array(change: Callable[[np.ndarray], np.ndarray], x: Any) -> Any:
    if type(x) in (tuple, list):
        return type(x)(_each_array(change, part) for part in x)
    if type(x) is dict:
        return {key: _each_array(change, part) for key, part in x.items()}
    return change(x) if isinstance(x, np.ndarray) else x
