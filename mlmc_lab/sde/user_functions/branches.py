"""Python's own `if`, `max` and `math`, on operands that stand for many paths at once."""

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
from mlmc_lab.sde.user_functions.operands import DECIDE, NotPlainArithmetic, Operand

_MOST_ROUTES = 32  # through one function: every path pays for all of them
_DEEPEST = 6  # calls from a user's function to others


def on_every_route(
    run: Callable[[], list[Value]], given: Sequence[bool] = (), forks: Iterator[int] | None = None
) -> list[Value]:
    """Run a function once for each way through its branches, and let each path choose.

    The first branches go as `given`, and the rest either way.
    """
    route, conditions, forks = list(given), list[Operand](), forks or count(1)

    def decide(condition: Operand) -> bool:
        conditions.append(condition)
        if len(conditions) > len(route):
            route.append(True)
            if next(forks) >= _MOST_ROUTES:
                raise NotPlainArithmetic("it loops on the state, or has too many branches")
        return route[len(conditions) - 1]

    token = DECIDE.set(decide)
    try:
        values = run()
    finally:
        DECIDE.reset(token)
    for k in reversed(range(len(given), len(route))):
        pairs = zip(values, on_every_route(run, [*route[:k], False], forks), strict=True)
        values = [_either(conditions[k], *pair) for pair in pairs]
    return values


def _either(condition: Value, a: Value, b: Value) -> Value:
    return 0 if is_zero(a) and is_zero(b) else np.where(condition, a, b)


def _or_on_operands(original: Any, version: Callable[..., Value]) -> Any:
    def either(*args: Any, **options: Any) -> Any:
        traced = not options and any(isinstance(arg, Operand) for arg in args)
        return version(*args) if traced else original(*args, **options)

    return either


def _extreme(original: Any, beats: np.ufunc) -> Any:
    """As Python's, which keeps the first of two unless the second beats it."""
    of_two = _or_on_operands(original, lambda a, b: np.where(beats(b, a), b, a))

    def extreme(*args: Any, **options: Any) -> Any:
        return (
            original(*args, **options) if options else reduce(of_two, args if args[1:] else args[0])
        )

    return extreme


def _whole(x: Any) -> Value:
    return 1.0 * x if x.is_truth else float(x)  # which refuses


_SAME = "sqrt exp expm1 log1p log2 log10 sin cos tan sinh cosh tanh fabs hypot".split()  # noqa: SIM905
_OF_MATH: dict[str, Any] = {name: getattr(np, name) for name in _SAME} | {
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    **{"atan": np.arctan, "pow": np.power, "erf": erf, "erfc": erfc},
}
_MATH = {name: _or_on_operands(getattr(math, name), f) for name, f in _OF_MATH.items()}
_STAND_INS = {
    id(math): SimpleNamespace(**vars(math) | _MATH),
    **{id(getattr(math, name)): f for name, f in _MATH.items()},
    id(max): _extreme(max, np.greater),
    id(min): _extreme(min, np.less),
    id(float): _or_on_operands(float, lambda x: 1.0 * x),
    id(int): _or_on_operands(int, _whole),
}


def for_operands(f: Any, depth: int = _DEEPEST) -> Any:
    """A copy of f that finds stand-ins under the names of `max`, `math` and their kin.

    So do the functions that it calls. If there are none to find, f itself is returned.
    """
    if id(f) in _STAND_INS or not depth:
        return _STAND_INS.get(id(f), f)
    inner = partial(for_operands, depth=depth - 1)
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
    own = {} if _is_from_a_library(f) else found  # though its closure may hold a user's function
    changed = {name: new for name, old in own.items() if (new := inner(old)) is not old}
    cells = tuple(_changed(cell, inner) for cell in f.__closure__ or ())
    if not changed and all(a is b for a, b in zip(cells, f.__closure__ or (), strict=True)):
        return f
    copy = FunctionType(f.__code__, scope | changed, None, f.__defaults__, cells)
    copy.__kwdefaults__ = f.__kwdefaults__
    return copy


def _is_from_a_library(f: FunctionType) -> bool:
    package = str(f.__module__).split(".")[0]
    installed = "-packages" in f.__code__.co_filename
    return installed or package == "mlmc_lab" or package in sys.stdlib_module_names


def _changed(cell: CellType, change: Callable[[Any], Any]) -> CellType:
    with suppress(ValueError):  # a variable that is not yet set
        if (new := change(cell.cell_contents)) is not cell.cell_contents:
            return CellType(new)
    return cell


@lru_cache(maxsize=256)
def _global_names(code: CodeType) -> frozenset[str] | None:
    """None if a copy would differ: it sets a global, or may catch an error that `math` raises."""
    steps = list(dis.get_instructions(code))
    inner: list[Any] = [_global_names(c) for c in code.co_consts if isinstance(c, CodeType)]
    if None in inner or any(step.opname in ("STORE_GLOBAL", "PUSH_EXC_INFO") for step in steps):
        return None
    return frozenset(step.argval for step in steps if step.opname == "LOAD_GLOBAL").union(*inner)
