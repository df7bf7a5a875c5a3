"""Two things that a function's values can hide: that it is random, and that it mixes paths."""

import gc
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mlmc_lab.sampling import streams

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_MAKE_GENERATORS = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets"}
_ABOUT_THE_ARRAY = {"shape", "ndim", "result_type", "iscomplexobj", "isrealobj"}
_LIBRARIES = ("numpy", "scipy", "numba", "random", "builtins")  # they draw only when asked to
_MOST_OBJECTS = 5000


@contextmanager
def watch_generators(f: Callable[..., Any]) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether `f` has drawn a random number. A rare one seldom changes a value."""
    reached = _reachable(f)
    generators = [x for x in reached if isinstance(x, _GENERATORS)]
    makes_one = any(isinstance(x, CodeType) and _MAKE_GENERATORS & {*x.co_names} for x in reached)
    unwatchable = makes_one or any(isinstance(x, random.SystemRandom) for x in generators)

    def states() -> list[bytes]:
        return [] if unwatchable else list(map(pickle.dumps, generators))

    with streams.borrowed_global_generators(0, 0, 0, wait=True) as where_now:
        before = states()
        yield lambda: unwatchable or where_now() is not None or states() != before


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
        return []
    if isinstance(x, type):
        return list(vars(x).values())
    codes = [x.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = {name for code in codes for name in code.co_names}
    named = [x.__globals__[name] for name in names & x.__globals__.keys()]
    modules = [vars(m) for m in named if isinstance(m, ModuleType)]
    named += [module[name] for module in modules for name in names & module.keys()]
    return [x.__closure__, x.__defaults__, x.__kwdefaults__, *codes, *named]


class MixesPaths(TypeError):
    """Its argument names the operation that did."""


class Paths(np.ndarray):
    """An array with an axis for the paths, which refuses any operation that does away with it.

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
        chosen = _plain(self)[_plain(key)]
        # A mask on a row picks out whole paths. On a matrix it also picks out components.
        masked = self.ndim == 1 and getattr(key, "dtype", None) == np.dtype(bool)
        return chosen if masked else self._checked("index", chosen)

    def argmax(self, *args: Any, **options: Any) -> Any:
        return np.argmax(self, *args, **options)

    def argmin(self, *args: Any, **options: Any) -> Any:
        return np.argmin(self, *args, **options)

    def _apply(self, name: str, function: Any, args: Any, options: Any) -> Any:
        result = function(*_plain(args), **{key: _plain(value) for key, value in options.items()})
        return result if name in _ABOUT_THE_ARRAY else self._checked(name, result)

    def _checked(self, name: str, result: Any) -> Any:
        if isinstance(result, tuple | list):
            return type(result)(self._checked(name, part) for part in result)
        if result is not None and self.count not in np.shape(result):
            raise MixesPaths(name)
        return result if result is None else Paths.of(result, self.count)


def _plain(x: Any) -> Any:
    if type(x) in (tuple, list):
        return type(x)(map(_plain, x))
    return x.view(np.ndarray) if isinstance(x, Paths) else x
