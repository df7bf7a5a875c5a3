"""Build a `Problem` from the text in the playground's fields, or say what is wrong with each field.

The text is run as Python, and there is no sandbox.
"""

import ast
import builtins
import difflib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.sde.payoffs.named import Payoff
from mlmc_lab.sde.user_functions.guarded_arrays import GuardedArray, InvalidFunctionError, unguarded

_FUNCTIONS = "sqrt exp log sin cos tan arctan sinh cosh tanh sign maximum minimum where clip pi e"
_PAYOFFS = "Call Put Digital Asian Lookback DownAndOut"
_NAMES = {
    **{name: getattr(np, name) for name in _FUNCTIONS.split()},
    **{name: getattr(ml, name) for name in _PAYOFFS.split()},
    **{"np": np, "math": math},
}
# Text that is valid whatever the other fields hold, for testing one field at a time.
_VALID_TEXTS = {"drift": "0 * x", "diffusion": "0", "payoff": "0", "steps": "1"}


def make_problem(texts: dict[str, str], **options: Any) -> ml.Problem:
    """Return the problem, or raise a `Mistake` that has a message for each faulty field."""

    def build(model: ml.SDE, payoff: Any, steps: Any) -> ml.Problem:
        return ml.Problem(model, payoff, steps=steps, engine="numpy", **options)

    parts = read_fields(texts)
    try:
        return build(*parts)
    except Exception as error:
        mistakes: dict[str, str] = {}
        for name in _VALID_TEXTS:
            with _collect_mistake(name, mistakes):
                build(*read_fields(texts | _VALID_TEXTS | {name: texts[name]}))
        # If each field works on its own, the payoff does not suit this model.
        raise Mistake(**mistakes or {"payoff": str(error)}) from None


def read_fields(texts: dict[str, str]) -> tuple[ml.SDE, Any, Any]:
    """Return the model, the payoff and the steps on level 0, or raise one `Mistake` for all."""
    mistakes: dict[str, str] = {}
    values: dict[str, Any] = {}
    numbers = {"x0": _clean_x0, "T": _checks.positive, "r": _checks.number, "steps": _clean_steps}
    for name, clean in numbers.items():
        with _collect_mistake(name, mistakes):
            values[name] = clean(name, _make_function(texts[name], "", {"auto": "auto"})())
    given = {name: values.get(name, 1.0) for name in ("r", "T")}
    for name in ("drift", "diffusion"):
        with _collect_mistake(name, mistakes):
            values[name] = f = _make_function(texts[name], "x, t", given)
            if "x0" in values:
                _check_at_initial_state(name, f, values["x0"])
    with _collect_mistake("payoff", mistakes):
        payoff = _make_payoff(texts["payoff"], given)
        if "x0" in values and not isinstance(payoff, Payoff):
            _check_at_initial_state("payoff", lambda x, t: payoff(x), values["x0"])
    if mistakes:
        raise Mistake(**mistakes)
    steps = values.pop("steps")
    return ml.SDE(**values), payoff, steps


@contextmanager
def _collect_mistake(name: str, mistakes: dict[str, str]) -> Iterator[None]:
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


def _make_function(text: str, arguments: str, given: dict[str, Any]) -> Any:
    tree, names = _parse(text), _NAMES | given
    for name in sorted(_free_names(tree) - {*arguments.split(", "), *names, *vars(builtins)}):
        near = difflib.get_close_matches(name, [*names, "max", "min", "abs"], n=1)
        advice = f"Write it in terms of {arguments}." if arguments else "Type a number."
        raise ValueError(f"{name} has no meaning here. {f'Try {near[0]}.' if near else advice}")
    return eval(f"lambda {arguments}: ({ast.unparse(tree)})", names)


def _clean_x0(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        return [_checks.number(name, each) for each in value]
    return _checks.number(name, value, "a number, or one for each component, as in 1, 0.04")


def _clean_steps(name: str, value: Any) -> Any:
    expected = "a whole number from 1 to 4096, or auto"
    if value == "auto":
        return value
    return _checks.integer(name, _checks.between(name, value, 1, 4096, expected))


def _check_at_initial_state(name: str, f: Any, x0: Any) -> None:
    x = np.array(x0)[()]
    try:
        value = np.asarray(unguarded(f(GuardedArray.of(x), 0.0)), dtype=float)
    except InvalidFunctionError:  # `Problem` will raise it again, with a better message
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


def _make_payoff(text: str, given: dict[str, Any]) -> Any:
    names = _free_names(_parse(text))
    if "path" in names:
        return ml.PathPayoff(_make_function(text, "path", given))
    if "x" in names or not names & set(_PAYOFFS.split()):
        return _make_function(text, "x", given)
    if not isinstance(payoff := _make_function(text, "", given)(), Payoff):
        raise ValueError("A built-in payoff stands alone, with its numbers, as in Call(1).")
    return payoff
