"""Make a model and a payoff of the lines that a reader types, or say what is wrong with each.

The lines are Python and are run as such. Nothing here is a sandbox.
"""

import ast
import builtins
import difflib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.sde.models import SDE
from mlmc_lab.sde.payoffs import named
from mlmc_lab.sde.user_functions.guarded_arrays import GuardedArray, Misuse, unguarded

_FUNCTIONS = "sqrt exp log sin cos tan arctan sinh cosh tanh sign maximum minimum where clip pi e"
_PAYOFFS = "Call Put Digital Asian Lookback DownAndOut"
_NAMES = {
    **{name: getattr(np, name) for name in _FUNCTIONS.split()},
    **{name: getattr(named, name) for name in _PAYOFFS.split()},
    **{"np": np, "math": math},
}


def read(texts: dict[str, str]) -> tuple[SDE, Any, Any]:
    """The model, the payoff and the steps on level 0. All the mistakes are reported together."""
    mistakes: dict[str, str] = {}
    values: dict[str, Any] = {}
    numbers = {"x0": _start, "T": _checks.positive, "r": _checks.number, "steps": _steps}
    for name, clean in numbers.items():
        with _noting(name, mistakes):
            values[name] = clean(name, _function(texts[name], "", {"auto": "auto"})())
    given = {name: values.get(name, 1.0) for name in ("r", "T")}
    for name in ("drift", "diffusion"):
        with _noting(name, mistakes):
            values[name] = f = _function(texts[name], "x, t", given)
            if "x0" in values:
                _try_at_the_start(name, f, values["x0"])
    with _noting("payoff", mistakes):
        payoff = _payoff(texts["payoff"], given)
        if "x0" in values and not isinstance(payoff, named.Payoff):
            _try_at_the_start("payoff", lambda x, t: payoff(x), values["x0"])
    if mistakes:
        raise Mistake(**mistakes)
    steps = values.pop("steps")
    return SDE(**values), payoff, steps


@contextmanager
def _noting(name: str, mistakes: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        plain = isinstance(error, ValueError | TypeError)
        mistakes[name] = str(error) if plain else f"{type(error).__name__}: {error}"


def _parse(text: str) -> ast.expr:
    if not text.strip():
        raise ValueError("This is empty. Type an expression.")
    try:
        tree = ast.parse(text.strip(), mode="eval").body
    except SyntaxError as error:
        rule = "Type one Python expression, with a * in each product."
        raise ValueError(f"Python cannot read this: {error.msg}. {rule}") from None
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise ValueError("In Python a power is written with **, as in x**2.")
    return tree


def _free_names(tree: ast.expr) -> set[str]:
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return {node.id for node in names} - bound


def _function(text: str, arguments: str, given: dict[str, Any]) -> Any:
    tree, names = _parse(text), _NAMES | given
    for name in sorted(_free_names(tree) - {*arguments.split(", "), *names, *vars(builtins)}):
        near = difflib.get_close_matches(name, [*names, "max", "min", "abs"], n=1)
        advice = f"Write it in terms of {arguments}." if arguments else "Type a number."
        raise ValueError(f"{name} has no meaning here. {f'Try {near[0]}.' if near else advice}")
    return eval(f"lambda {arguments}: ({ast.unparse(tree)})", names)


def _start(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        return [_checks.number(name, each) for each in value]
    return _checks.number(name, value, "a number, or one for each component, as in 1, 0.04")


def _steps(name: str, value: Any) -> Any:
    expected = "a whole number from 1 to 4096, or auto"
    if value == "auto":
        return value
    return _checks.integer(name, _checks.between(name, value, 1, 4096, expected))


def _try_at_the_start(name: str, f: Any, x0: Any) -> None:
    x = np.array(x0)[()]
    try:
        value = np.asarray(unguarded(f(GuardedArray.of(x), 0.0)), dtype=float)
    except Misuse:  # which the problem explains
        return
    except Exception as error:
        state = f"{x.size} numbers, from x[0] on" if x.ndim else "one number"
        raise ValueError(f"At the start, where x is {state}, this fails: {error}") from None
    if name == "payoff":
        if value.size != 1:
            raise ValueError(f"A payoff is one number, and this is {value.size}.")
    elif not np.isfinite(value).all():
        raise ValueError(f"At the start this is {value}. Look for a root, a log or a division.")
    if name == "drift" and value.shape != x.shape:
        raise ValueError(
            f"The start has {x.size} of the state's numbers, and this has {value.size}."
        )


def _payoff(text: str, given: dict[str, Any]) -> Any:
    names = _free_names(_parse(text))
    if "path" in names:
        return named.PathPayoff(_function(text, "path", given))
    if "x" in names or not names & set(_PAYOFFS.split()):
        return _function(text, "x", given)
    if not isinstance(payoff := _function(text, "", given)(), named.Payoff):
        raise ValueError("A built-in payoff stands alone, with its numbers, as in Call(1).")
    return payoff
