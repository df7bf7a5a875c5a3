"""Build a `Problem` from the playground's fields, or say what is wrong with each field."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.sde.payoffs.named import Payoff
from mlmc_lab.sde.simulation import simulate_system
from mlmc_lab.sde.user_functions.guarded_arrays import GuardedArray, InvalidFunctionError, unguarded

from . import playground_syntax as syntax
from .playground_advice import MAX_STEPS, describe_error

# Text that is valid whatever the other fields hold, for testing one field at a time.
_VALID_TEXTS = {"drift": "0 * x", "diffusion": "0", "payoff": "0", "steps": "1"}


def make_problem(texts: dict[str, str], **options: Any) -> ml.Problem:
    """Return the problem, or raise a `Mistake` that has a message for each faulty field."""
    problem, mistakes = _try_to_build(texts, options)
    questions = {}
    for name, text in texts.items():
        # Ask about a comma if the case makes as much sense with a decimal point in its place.
        for other in syntax.with_decimal_points(text):
            remaining = _try_to_build(texts | {name: other}, options)[1]
            if remaining.keys() <= mistakes.keys() - {name}:
                questions[name] = _ask_about_comma(text, other, is_valid=name not in mistakes)
                texts, mistakes = texts | {name: other}, remaining
                break
    if problem is None or questions:
        raise Mistake(**mistakes | questions)
    return problem


def _ask_about_comma(text: str, with_point: str, is_valid: bool) -> str:
    question = f"A decimal number needs a point, not a comma. {syntax.did_you_mean(with_point)}"
    spaced = re.sub(r",(?=\S)", ", ", text)
    return question + f" If you meant separate numbers, type “{spaced}”." * is_valid


def _try_to_build(texts: dict[str, str], options: Any) -> tuple[ml.Problem | None, dict[str, str]]:
    def build(model: ml.SDE, payoff: Any, steps: Any) -> ml.Problem:
        return ml.Problem(model, payoff, steps=steps, engine="numpy", **options)

    try:
        return build(*read_fields(texts)), {}
    except Mistake as mistake:
        return None, mistake.messages
    except Exception as error:
        mistakes: dict[str, str] = {}
        for name in _VALID_TEXTS:
            with _collect_mistake(name, mistakes):
                build(*read_fields(texts | _VALID_TEXTS | {name: texts[name]}))
        # If each field works on its own, the payoff does not suit this model.
        return None, mistakes or {"payoff": describe_error(error)}


def read_fields(texts: dict[str, str]) -> tuple[ml.SDE, Any, Any]:
    """Return the model, the payoff and the steps on level 0, or raise one `Mistake` for all."""
    mistakes: dict[str, str] = {}
    values: dict[str, Any] = {}
    numbers = {"x0": _clean_x0, "T": _checks.positive, "r": _checks.number, "steps": _clean_steps}
    for name, clean in numbers.items():
        with _collect_mistake(name, mistakes):
            text = "'auto'" if texts[name].strip().lower() == "auto" else texts[name]
            values[name] = clean("This", syntax.make_function(text, "", {})())
    given = {name: values.get(name, 1.0) for name in ("r", "T")}
    for name in ("drift", "diffusion"):
        with _collect_mistake(name, mistakes):
            values[name] = f = syntax.make_function(texts[name], "x, t", given)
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
        mistakes[name] = describe_error(error)


def _clean_x0(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        return [_checks.number("Each component", each) for each in value]
    return _checks.number(name, value, "a number, or one for each component, as in 1, 0.04")


def _clean_steps(name: str, value: Any) -> Any:
    if value == "auto":
        return value
    if value not in range(1, MAX_STEPS + 1):
        raise ValueError(f"Type a whole number from 1 to {MAX_STEPS}, with no comma, or auto.")
    return int(value)


def _check_at_initial_state(name: str, f: Any, x0: Any) -> None:
    x = np.array(x0)[()]
    state = f"x has the components x[0] to x[{x.size - 1}]" if x.ndim else "x is one number"
    try:
        value = np.asarray(unguarded(f(GuardedArray.of(x), 0.0)), dtype=float)
    except InvalidFunctionError:  # `Problem` will raise it again, with a better message
        return
    except IndexError:
        raise ValueError(f"This uses a component that does not exist, because {state}.") from None
    except Exception as error:
        raise ValueError(f"This fails at the start, where {state}. Python says: {error}") from None
    if name == "payoff":
        if value.size != 1:
            raise ValueError(f"A payoff must be one number, but this gives {value.size} numbers.")
    elif not np.isfinite(value).all():
        raise ValueError(
            f"At the start, this is {value}. Look for a root or a logarithm of a negative number, "
            "or a division by zero. Then change this field, or change the start."
        )
    if name == "drift" and value.shape != x.shape:
        raise ValueError(
            f"The drift needs one number for each component. The start says that {state}, but "
            f"this gives {value.size}. Change this field, or change the start."
        )


def _make_payoff(text: str, given: dict[str, Any]) -> Any:
    names = syntax.free_names(syntax.parse(text))
    if "PathPayoff" in names:
        raise ValueError("Type the formula alone, in terms of path, such as “path.max - 1”.")
    if "path" in names:
        return ml.PathPayoff(syntax.make_function(text, "path", given))
    if not names & syntax.PAYOFFS:
        return syntax.make_function(text, "x", given)
    function = syntax.make_function(text, "x", given)
    with suppress(TypeError):
        if "x" not in names and isinstance(payoff := function(None), Payoff):
            return payoff
    raise ValueError(
        "Type a built-in payoff on its own, with its numbers, such as “Call(1)”, “Lookback()” or "
        "“DownAndOut(1, 0.85)”."
    )


def check_domains(problem: ml.Problem, texts: dict[str, str]) -> None:
    """Raise a `Mistake` if a path reaches a state at which a field is not defined."""
    model, payoff = problem.model, problem.payoff
    functions: dict[str, Any] = {"drift": model.drift, "diffusion": model.diffusion}
    if callable(payoff):
        functions["payoff"] = lambda x, t: payoff(x)
    for x, t in _extreme_states(problem):
        for name, f in functions.items():
            safe = syntax.with_safe_roots(texts[name])
            if safe != syntax.plain(texts[name]) and _is_undefined(f, x, t):
                message = (
                    f"A path reached x = {np.round(x, 4)}, where this takes a root or a logarithm "
                    "of a negative number. A time step can go there even if the exact solution "
                    f"cannot. {syntax.did_you_mean(safe)}"
                )
                raise Mistake(**{name: message})


def _extreme_states(problem: ml.Problem) -> Iterator[tuple[Any, float]]:
    """Yield the states and times at which some trial paths have their least and largest values."""
    system, T, rng = problem.stepper.system, problem.model.T, np.random.default_rng(0)
    for steps in problem.steps * 2 ** np.arange(6):
        n = 500_000 // (steps * system.m) + 1
        dW = rng.normal(scale=np.sqrt(T / steps), size=(steps, system.m, n))
        states = simulate_system(system, dW, problem.scheme).reshape(steps + 1, system.d, n)
        states[abs(states) > 1e6] = np.nan  # such a path has blown up, which is another fault
        for component in states.swapaxes(0, 1):
            for place in (np.argmin, np.argmax):
                k, path = divmod(int(place(np.nan_to_num(component, nan=component[0, 0]))), n)
                yield states[k, :, path].reshape(np.shape(problem.model.x0))[()], k * T / steps


def _is_undefined(f: Any, x: Any, t: float) -> bool:
    try:
        return bool(np.isnan(np.asarray(f(x, t), dtype=float)).any())
    except ValueError:  # from `math.sqrt` or `math.log`
        return True
