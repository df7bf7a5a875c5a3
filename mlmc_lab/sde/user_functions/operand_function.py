"""Calls a function on operands, and finds out whether that gives the correct values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, is_stack
from mlmc_lab.sde.user_functions.branches import evaluate_all_branches, with_traceable_math
from mlmc_lab.sde.user_functions.check_points import CheckPoints
from mlmc_lab.sde.user_functions.dual import Dual, value_of
from mlmc_lab.sde.user_functions.fingerprint import HashOperand, fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import (
    InvalidFunctionError,
    check_sums_are_counted,
    collect_counting_places,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import observe_user_code
from mlmc_lab.sde.user_functions.operands import NotTraceableError, Operand, operand_array
from mlmc_lab.sde.user_functions.plain_function import PlainFunction
from mlmc_lab.sde.user_functions.stacks import Stack, with_path_axis

_MAX_TRACED_COMPONENTS = 64  # a longer state is never compiled, and would be slow to trace


@dataclass(frozen=True)
class OperandFunction:
    """The version of a function that takes operands, and what is known about that version.

    Attributes:
        plain: The function itself.
        replaces_math: Whether `max`, `math.exp` and so on are replaced, by `with_traceable_math`.
        is_trial: Whether this version is still being compared with the plain function.
        state_failure: Why the state cannot be an operand, or "" if it can.
        time_failure: Why the state and the time cannot both be operands, or "" if they can.
        fingerprint: A hash of the operations on all branches, or "" if they cannot be traced.
    """

    plain: PlainFunction
    replaces_math: bool = False
    is_trial: bool = False
    state_failure: str = ""
    time_failure: str = ""
    fingerprint: str = ""

    @classmethod
    def checked_at(cls, points: CheckPoints, plain: PlainFunction) -> "OperandFunction":
        """Try the function with `math` replaced and without, and return the first that works."""
        candidates = [cls(plain, replaces_math=False, is_trial=True)]
        if with_traceable_math(plain.f) is not plain.f:
            candidates.insert(0, cls(plain, replaces_math=True, is_trial=True))
        for candidate in candidates:
            if traced := candidate.trace():
                candidates = [replace(candidate, fingerprint=traced)]
                break
        # Tracing visits every branch. Without it, more points are needed to reach the rare ones.
        sums_are_counted = plain.look_for_mistakes(*points.subsample(1 if traced else 48))
        for candidate in candidates:
            checked = candidate._after_trial(points)
            if not checked.state_failure:
                break
        if checked.time_failure:  # on operands, every sum of comparisons is counted
            check_sums_are_counted(plain.name, sums_are_counted)
        return checked

    def trace(self) -> str:
        """Compute the fingerprint of the function as it is now, or "" if it cannot be traced."""
        if self.plain.dimension > _MAX_TRACED_COMPONENTS:
            return ""
        x = tuple(HashOperand("x", k) for k in range(self.plain.dimension))
        try:
            with collect_counting_places() as counted, observe_user_code() as seen:
                entries = self.values(x, HashOperand("t"))
            return "" if seen.errors else fingerprint(*entries)
        except InvalidFunctionError as error:
            if self.plain.takes_batches:  # array code may hold a harmless `assert np.all(x >= 0)`
                return ""
            raise self.plain.with_advice(error) from None
        except Exception:
            return ""
        finally:
            self.plain.sums_comparisons |= bool(counted)

    def values(self, x: Any, t: Value) -> list[Value]:
        """Return the entries of f(x, t), with an operand for each component of x."""
        return [value_of(entry) for entry in self.duals(tuple(x), t, (0,) * len(x))]

    def stacked_values(self, states: np.ndarray, t: Value) -> np.ndarray:
        """Return a row for each entry of f(x, t), with the whole state as one operand."""
        (y,) = self.duals(states, t, 0)
        return self._rows(y.value)

    def stacked_values_and_derivatives(self, states: np.ndarray, t: Value, direction: Any) -> Any:
        (y,) = self.duals(states, t, direction)
        return self._rows(y.value), self._rows(y.tangent)

    def duals(self, x: Any, t: Value, direction: Any) -> list[Value]:
        """Return the entries of f(x, t) as dual numbers, or one `Stack` if x is a stack."""
        plain, time_varies = self.plain, isinstance(t, Operand | np.ndarray)
        if reason := self.state_failure or (time_varies and self.time_failure):
            raise NotTraceableError(f"{plain.name} is not plain arithmetic ({reason})")
        f = with_traceable_math(plain.f) if self.replaces_math else plain.f
        time = Dual(t) if time_varies else plain.time_argument(t)

        def call() -> list[Value]:
            if is_stack(x):
                return [_as_stack(unguarded(f(Stack(x, direction), time)))]
            duals = [Dual(value, tangent) for value, tangent in zip(x, direction, strict=True)]
            return unguarded(
                plain.entries(f(duals[0] if plain.is_scalar else operand_array(duals), time))
            )

        if self._may_hide_errors(x, t):
            return plain.without_hidden_errors(lambda: evaluate_all_branches(call), x, t)
        return evaluate_all_branches(call)

    def _after_trial(self, points: CheckPoints) -> "OperandFunction":
        """Compare this version with the plain function, and record what it cannot do."""
        plain, finer = self.plain, points.with_finer_times()
        is_long = plain.dimension > _MAX_TRACED_COMPONENTS
        if is_long and not finer.disagreement(plain, self.stacked_values):
            return replace(self, is_trial=False)
        if not (time_failure := finer.disagreement(plain, self.values)):
            return replace(self, is_trial=False)
        # It may still work if the time is a float, as a function with `table[int(t)]` does.
        state_failure = points.disagreement(plain, self.values, by_time=True)
        return OperandFunction(
            plain, self.replaces_math, state_failure=state_failure, time_failure=time_failure
        )

    def _may_hide_errors(self, x: State, t: Value) -> bool:
        """Whether an `except` in the function might catch an error that only operands cause."""
        if not (self.is_trial or self.time_failure):  # the trial has visited every branch
            return False
        if has_operands(x, t):  # `trace` looks for caught errors itself
            return False
        return self.is_trial or self.plain.may_catch_errors

    def _rows(self, part: Value) -> np.ndarray:
        """Reshape the value or the tangent of a `Stack` to have a row for each entry."""
        part, shape = np.atleast_1d(part), self.plain.shape
        if part.shape[:-1] != shape:
            part = np.broadcast_to(part, (*shape, part.shape[-1]))
        return part.reshape(-1, part.shape[-1])


def has_operands(x: State, t: Value) -> bool:
    return any(isinstance(value, Operand) for value in (*x, t))


def _as_stack(returned: Any) -> Stack:
    if isinstance(returned, Dual):
        return Stack(returned.value, returned.tangent)
    return Stack(1.0 * np.atleast_1d(with_path_axis(returned)))
