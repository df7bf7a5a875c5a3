"""The errors and warnings of a run."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

MAX_COST = 1e12  # steps: about an hour of one compiled thread
#: If set, it receives this thread's warnings. `warnings.catch_warnings` affects every thread.
WARN_TO: ContextVar[Callable[[Warning], None] | None] = ContextVar("WARN_TO", default=None)


class Finding(NamedTuple):
    """A reason to distrust an estimate, and the extra work that might confirm or remove it."""

    code: str  # a short name for programs to test; book/api.md lists them all
    message: str  # what was seen
    remedy: str = ""  # what the user can do about it
    needs_samples_on: int | None = None  # a level that needs more samples
    needs_finer_level: bool = False  # whether another level is needed
    serious: bool = True  # if false, the run does the extra work but does not warn

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".rstrip()


class MLMCWarning(UserWarning):
    """A run has found a reason why its estimate or its error may be wrong.

    Attributes:
        code: a short name for what was found, such as "max-level", which a program can test.
    """

    finding = Finding("", "")

    @property
    def code(self) -> str:
        return self.finding.code


class SlowFunctionWarning(UserWarning):
    """One of your functions could be written to run much faster. The answer is still correct."""


class _Resumable:
    result: Any = None
    """What the run had found when it stopped, or None. Its `resume` method goes on from there."""


class SamplerError(_Resumable, ValueError):
    """A sampler broke the contract, returned NaN or infinity, or has changed since the run.

    Attributes:
        result: the partial `Result`, or None if no run was under way.
    """


class NonFiniteSamples(SamplerError):
    """Samples that are NaN or too large, which is what steps that are too long lead to."""

    level = 0
    overflowed = False  # whether they were seen to be too large, and not only to be NaN


class CostLimitError(_Resumable, ValueError):
    """A run was refused because it would cost more than `max_cost`.

    Attributes:
        result: the partial `Result`, or None. `result.resume(max_cost=...)` continues the run.
    """


class Interrupted(_Resumable, KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes:
        result: the partial `Result`. `result.resume()` continues the run.
    """


class WorkerLost(_Resumable, RuntimeError):
    """An executor failed or was shut down during a run.

    Attributes:
        result: the partial `Result`, with the samples that had been delivered.
    """


def warn_of(finding: Finding) -> None:
    warning = MLMCWarning(str(finding))
    warning.finding = finding
    warn(warning)


def warn(warning: Warning) -> None:
    """Issue a warning that points at the line that called the package."""
    if take := WARN_TO.get():
        return take(warning)
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mlmc_lab."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)


def check_cost(predicted: float, max_cost: float, remedy: str, causes: Sequence[str] = ()) -> None:
    if predicted > max_cost:
        first = f"{' '.join(causes)} Failing that: " if causes else ""
        raise CostLimitError(
            f"This run would cost at least {predicted:.2g} steps, more than "
            f"max_cost={max_cost:.2g}. {first}{remedy}, or raise the limit with "
            f"max_cost={10 * predicted:.0e}."
        )


def non_finite_error(level: int | tuple[int, ...], symptom: str) -> NonFiniteSamples:
    advice = non_finite_advice(
        "as with Problem(..., steps=64) or steps='auto'", "scheme='tamed' or 'implicit'"
    )
    return NonFiniteSamples(f"Level {level} {symptom}. {advice}")


def non_finite_advice(how_to_set_steps: str, stable_schemes: str) -> str:
    """What to do about NaN or infinite samples, in terms of Python arguments or of controls."""
    return (
        "Samples are never dropped, as that would bias the estimate. "
        "If the scheme is unstable at this step size (Euler is, when the drift grows faster than "
        f"linearly), start from a smaller step, {how_to_set_steps}, or use {stable_schemes}. "
        "Otherwise look for a root or logarithm of a negative number, or a division by zero."
    )


def attach(stop: Any, result: Any) -> None:
    """Set `stop.result` on any exception, unless it uses that name for something else."""
    if isinstance(getattr(stop, "result", None), type(result) | None):
        stop.result = result
        if result.cost:
            stop.add_note(
                "Its samples are kept: this exception's .result.resume() goes on from them. "
                "At a prompt or in a notebook, that is sys.last_value.result.resume()."
            )
