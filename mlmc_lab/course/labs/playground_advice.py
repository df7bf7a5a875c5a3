"""The package's errors and warnings, with advice that the playground's controls can follow.

The package's own advice names Python arguments, so the playground never shows it.
"""

import mlmc_lab as ml
from mlmc_lab.sampling.errors import Finding

MAX_STEPS, MAX_LEVEL = 4096, 10  # the most that the controls accept
MAX_COST = 1e8  # steps in a run, which take some tens of seconds in a browser
_ABOUT_STEPS = {"steps-too-long", "unstable-levels", "variance-grows", "no-decay"}
_ABOUT_STEPS |= {"levels-too-coarse", "wasted-work"}
_USE_MULTILEVEL = "Set “estimator” to “multilevel”."
_REMEDIES = {
    "all-zero": "Check that the paths in the first panel can reach a payoff that is not zero.",
    "heavy-tail": "A bounded payoff, or a less extreme event, is easier to estimate.",
    "high-kurtosis": "The usual cause is a payoff that jumps, such as a digital or a barrier.",
    "beta-too-small": _USE_MULTILEVEL,
    "pilot-too-small": "Press “New sample” to try again.",
}
# The package's messages for these quote a rate, even one that is not measured well.
_MESSAGES = {
    "no-decay": "The variances of the corrections show no sign of falling with the level.",
    "beta-too-small": "The unbiased estimator needs β > 1, and the finer levels do not show this. "
    "So the variance of its estimate may be infinite.",
}
# In an error about a typed function: the package's words, and the playground's.
_WORDING = {
    " For a payoff of the path use PathPayoff(f), or Asian, Lookback or DownAndOut.": "",
    " For several outputs of a Problem, give it a list of payoffs.": "",
    "use PathPayoff with path.mean, path.min or path.max, or Asian or Lookback": (
        "type “path.mean”, “path.min” or “path.max” as the payoff"
    ),
    "A PathPayoff's function gets one argument, which offers": "A payoff of the path can use",
    "A PathPayoff's function": "The payoff",
    "PathPayoff": "payoff",
    "np.min(x) - 70 in place of np.min(x) > 70": "x - 0.8 in place of x > 0.8",
    "diffusion must return": "The diffusion must be",
}


def describe_error(error: BaseException) -> str:
    """Say what is wrong with a typed function."""
    text = str(error)
    if not isinstance(error, ValueError | TypeError):
        text = f"Python stopped with the error {type(error).__name__}: {error}"
    for theirs, ours in _WORDING.items():
        text = text.replace(theirs, ours)
    return text if text.endswith((".", "?")) else f"{text}."


def describe_finding(finding: Finding, problem: ml.Problem, max_level: int) -> str:
    if finding.code == "max-level":
        finer = f"Set “finest level” to “{MAX_LEVEL}”."
        return (
            f"The run has not converged, because level {max_level} has too much bias for this "
            "tolerance, and more samples cannot remove a bias. "
        ) + (finer if max_level < MAX_LEVEL else shorter_steps(problem))
    code = finding.code
    remedy = shorter_steps(problem) if code in _ABOUT_STEPS else _REMEDIES.get(code, "")
    return f"{_MESSAGES.get(code, finding.message)} {remedy}".rstrip()


def steps_too_long(problem: ml.Problem) -> Finding | None:
    """The finding that level 0 is unstable, or that level 3 misses how the model varies in time."""
    scales = problem.time_scales
    return scales.too_coarse(0 if scales.is_unstable(0) else 3)


def shorter_steps(problem: ml.Problem) -> str:
    """Advise more steps on level 0, or something else if the field would not accept so many."""
    scales, levels = problem.time_scales, range(1, (MAX_STEPS // problem.steps).bit_length())
    enough = [level for level in levels if not scales.too_coarse(level)]
    if enough:  # if the model does not show how many steps it needs, try 16 times as many
        level = enough[0] if steps_too_long(problem) else enough[:4][-1]
        return f"Set “steps on level 0” to “{problem.steps * 2**level}”."
    limit = f"The playground allows at most {MAX_STEPS} steps on level 0."
    if problem.scheme != "implicit" and problem.time_scales.is_unstable(0):
        return f"{limit} Set “scheme” to “Implicit”, which is stable with long steps."
    return f"{limit} Set “time T” to “{problem.model.T / 100:g}”, or to another shorter time."


def describe_divergence(problem: ml.Problem) -> str:
    cause = (
        "The steps on level 0 are too long for this drift, so the paths blow up."
        if problem.time_scales.is_unstable(0)
        else "Look for a division by zero, or for a root or a logarithm of a negative number. If "
        "there is none, the steps may be too long."
    )
    # A drift that grows quickly needs shorter steps than it seems to at the start, so let the
    # playground search for them.
    may_search = problem.steps == 1 and 2 ** problem.time_scales.first_stable(30) <= MAX_STEPS
    remedy = "Set “steps on level 0” to “auto”." if may_search else shorter_steps(problem)
    return f"Some samples are infinite, or are not numbers. {cause} {remedy}"


def describe_refusal(error: ValueError, eps: float, problem: ml.Problem) -> str:
    """Say why the estimator refused the tolerance `eps`."""
    if not isinstance(error, ml.CostLimitError):  # only the unbiased estimator has another reason
        return (
            "The unbiased estimator needs β to be clearly above 1, and its trial samples did not "
            f"show that. Its variance or its expected cost could be infinite. {_USE_MULTILEVEL}"
        )
    limit = f"A run to ε = {eps:.2g} would take more than the limit of {MAX_COST:,.0f} steps."
    if steps_too_long(problem):
        return limit  # another note gives the cause, and the remedy
    if eps > 0.1:
        return (
            f"{limit} Divide the payoff by a large number, and then multiply the estimate and its "
            "error by the same number."
        )
    return f"{limit} Choose a larger tolerance, or write the problem in Python, as in chapter 26."


def describe_slow_function(name: str) -> str:
    return (
        f"The function {name} may have to be computed for one path at a time, which is very slow, "
        "so we draw fewer samples. It is fast if it uses only + - * / **, if, max, min, and "
        "functions such as exp and sqrt."
    )
