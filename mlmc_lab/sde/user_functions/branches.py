"""Makes Python's `if`, `max` and `math` work on operands, which represent many paths at once."""

import builtins
import dis
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial, reduce
from itertools import count
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from mlmc_lab._special import erf, erfc
from mlmc_lab.sde.arithmetic import Value, is_zero
from mlmc_lab.sde.user_functions.operands import CHOOSE_BRANCH, NotTraceableError, Operand

_MAX_ROUTES = 32  # through one function, since every route is computed for every path
_MAX_CALL_DEPTH = 6  # how far to follow calls from a user's function to other functions


def evaluate_all_branches(
    run: Callable[[], list[Value]], given: Sequence[bool] = (), forks: Iterator[int] | None = None
) -> list[Value]:
    """Call `run` once for each route through its branches, and combine the values by `np.where`.

    A route is a sequence of outcomes of conditions. Only the routes that begin with `given` are
    run. `forks` counts the branch points that have been found, across the recursive calls.
    """
    route, conditions, forks = list(given), list[Operand](), forks or count(1)

    def decide(condition: Operand) -> bool:
        conditions.append(condition)
        if len(conditions) > len(route):
            route.append(True)
            if next(forks) >= _MAX_ROUTES:
                raise NotTraceableError("it loops on the state, or has too many branches")
        return route[len(conditions) - 1]

    token = CHOOSE_BRANCH.set(decide)
    try:
        values = run()
    finally:
        CHOOSE_BRANCH.reset(token)
    for k in reversed(range(len(given), len(route))):
        pairs = zip(values, evaluate_all_branches(run, [*route[:k], False], forks), strict=True)
        values = [_select(conditions[k], *pair) for pair in pairs]
    return values


def _select(condition: Value, a: Value, b: Value) -> Value:
    return 0 if is_zero(a) and is_zero(b) else np.where(condition, a, b)


def _dispatch(original: Any, version: Callable[..., Value]) -> Any:
    """Make a function that calls `version` if an argument is an operand, or else `original`."""

    def replacement(*args: Any, **options: Any) -> Any:
        traced = not options and any(isinstance(arg, Operand) for arg in args)
        return version(*args) if traced else original(*args, **options)

    return replacement


def _max_or_min(original: Any, beats: np.ufunc) -> Any:
    """As in Python, the result is the first of two values unless `beats(second, first)`."""
    of_pair = _dispatch(original, lambda a, b: np.where(beats(b, a), b, a))

    def replacement(*args: Any, **options: Any) -> Any:
        if options:
            return original(*args, **options)
        return reduce(of_pair, args if len(args) > 1 else args[0])

    return replacement


def _as_int(x: Any) -> Value:
    return 1.0 * x if x.is_boolean else float(x)  # float(x) raises an error for an operand


_SAME_NAME = "sqrt exp expm1 log1p log2 log10 sin cos tan sinh cosh tanh fabs hypot"
_NUMPY_VERSIONS: dict[str, Any] = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    **{"atan": np.arctan, "pow": np.power, "erf": erf, "erfc": erfc},
}
_MATH_REPLACEMENTS = {
    name: _dispatch(getattr(math, name), f) for name, f in _NUMPY_VERSIONS.items()
}
_REPLACEMENTS = {
    id(math): SimpleNamespace(**vars(math) | _MATH_REPLACEMENTS),
    **{id(getattr(math, name)): f for name, f in _MATH_REPLACEMENTS.items()},
    id(max): _max_or_min(max, np.greater),
    id(min): _max_or_min(min, np.less),
    id(float): _dispatch(float, lambda x: 1.0 * x),
    id(int): _dispatch(int, _as_int),
}


def with_traceable_math(f: Any, depth: int = _MAX_CALL_DEPTH) -> Any:
    """Return a copy of f in which `max`, `min`, `float`, `int` and `math` accept operands.

    The functions that f calls are copied in the same way. If none of them uses these names, f
    itself is returned.
    """
    if id(f) in _REPLACEMENTS or not depth:
        return _REPLACEMENTS.get(id(f), f)
    inner = partial(with_traceable_math, depth=depth - 1)
    if isinstance(f, MethodType):
        return f if (new := inner(f.__func__)) is f.__func__ else MethodType(new, f.__self__)
    if isinstance(f, partial):
        return f if (new := inner(f.func)) is f.func else partial(new, *f.args, **f.keywords)
    if (
        callable(f)
        and isinstance(call := type(f).__call__, FunctionType)
        and not isinstance(f, type)
    ):
        return f if (new := inner(call)) is call else MethodType(new, f)
    if not isinstance(f, FunctionType) or (names := _global_names(f.__code__)) is None:
        return f
    scope = f.__globals__
    found = {name: scope.get(name, getattr(builtins, name, None)) for name in names}
    own = {} if _is_from_a_library(f) else found  # its closure may still hold user code
    changed = {name: new for name, old in own.items() if (new := inner(old)) is not old}
    cells = tuple(_replace_in_cell(cell, inner) for cell in f.__closure__ or ())
    if not changed and all(a is b for a, b in zip(cells, f.__closure__ or (), strict=True)):
        return f
    copy = FunctionType(f.__code__, scope | changed, None, f.__defaults__, cells)
    copy.__kwdefaults__ = f.__kwdefaults__
    return copy


def _is_from_a_library(f: FunctionType) -> bool:
    package = str(f.__module__).split(".")[0]
    installed = "-packages" in f.__code__.co_filename
    return installed or package == "mlmc_lab" or package in sys.stdlib_module_names


def _replace_in_cell(cell: CellType, change: Callable[[Any], Any]) -> CellType:
    with suppress(ValueError):  # a variable that is not yet set
        if (new := change(cell.cell_contents)) is not cell.cell_contents:
            return CellType(new)
    return cell


@lru_cache(maxsize=256)
def _global_names(code: CodeType) -> frozenset[str] | None:
    """Return the global names that the code reads, or None if it must not be copied.

    A copy would behave differently if the code sets a global, or catches an error from `math`.
    """
    ops = list(dis.get_instructions(code))
    inner: list[Any] = [_global_names(c) for c in code.co_consts if isinstance(c, CodeType)]
    if None in inner or any(op.opname in ("STORE_GLOBAL", "PUSH_EXC_INFO") for op in ops):
        return None
    return frozenset(op.argval for op in ops if op.opname == "LOAD_GLOBAL").union(*inner)
