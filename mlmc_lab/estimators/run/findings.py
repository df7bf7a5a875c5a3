"""What is wrong with a run: the findings for all its outputs, and the check of its cost."""

from collections.abc import Callable

from mlmc_lab.estimators.run import diagnosis, outputs, steering
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import Tally, errors
from mlmc_lab.sampling.errors import Finding

_LONG_RUN_SAMPLES = 1e9  # a run that costs more than this many level-0 samples warns early


def final_findings(run: Run) -> list[Finding]:
    """The findings once the method asks for no more samples."""
    return _for_each_output(run, _with_missed_goal)


def findings_so_far(run: Run, plan: Plan) -> list[Finding]:
    """The findings during a run. There are none during the pilot, whose plans have no cost."""
    if not (plan.cost and run.tallies and all(tally.n for tally in run.tallies)):
        return []
    return _for_each_output(run, lambda m, tallies: m.findings(tallies, m.goal.eps or 0.0))


def extra_work(run: Run, findings: list[Finding]) -> Plan | None:
    """A plan with the level or the samples that the first finding needs, if limits allow."""
    if findings and findings[0].needs_finer_level:
        return run.extra_level()
    if findings and findings[0].needs_samples_on is not None:
        return run.extra_samples(findings[0].needs_samples_on)
    return None


def check_predicted_cost(run: Run, plan: Plan) -> None:
    """Refuse a plan that costs too much, and warn before a long run that is known to be faulty."""
    hierarchy, goal = run.method.hierarchy, run.method.goal
    cost, first = run.overhead + plan.overhead + plan.cost, hierarchy.coarsest
    kept = [] if plan.starts_later else run.tallies
    each = [chain for t in outputs.separate(kept) for chain in run.method.level_sequences(t)]
    if cost > goal.max_cost:
        known, found = hierarchy.time_scales.too_coarse(0), findings_so_far(run, plan)
        for tallies in each:
            diagnosis.check_explosion(tallies, known, first)
        causes = (c for t in each for c in diagnosis.reasons_for_high_cost(t, found, known, first))
        remedy = plan.remedy.format(tolerance="rtol" if goal.rtol else "eps")
        errors.check_cost(cost, goal.max_cost, remedy, list(dict.fromkeys(causes)))
    if kept and run.history and not run.warned and cost > _LONG_RUN_SAMPLES * hierarchy.cost(0):
        M, known = hierarchy.refinement, hierarchy.time_scales.too_coarse(0)
        wasted = (c for tallies in each for c in diagnosis.certain_faults(tallies, M, known, first))
        for cause in dict.fromkeys(wasted):
            message = f"This run will cost at least {cost:.2g} steps. {cause.message}"
            finding = Finding("wasted-work", message, cause.remedy)
            run.warned = [*run.warned, str(finding)]
            errors.warn_of(finding)


def early_warnings(run: Run) -> list[Finding]:
    """The warnings that `check_predicted_cost` has issued."""
    return [Finding("wasted-work", message) for message in run.warned]


def _for_each_output(
    run: Run, findings_of: Callable[[Method, list[Tally]], list[Finding]]
) -> list[Finding]:
    return outputs.joint_findings(
        [
            steering.contradictions(run, method, tallies, k) + findings_of(method, tallies)
            for k, (method, tallies) in enumerate(run.each_output())
        ]
    )


def _with_missed_goal(method: Method, tallies: list[Tally]) -> list[Finding]:
    """The findings of the method, and any goal that it has missed."""
    goal, result = method.goal, method.summary(tallies)
    found = method.findings(tallies, goal.eps or result.standard_error)
    too_biased = result.rmse > (goal.eps or 2 * result.standard_error)
    if too_biased and len(result.levels) > goal.max_level:
        message = (
            f"max_level={goal.max_level + method.hierarchy.coarsest} was reached with an estimated "
            f"bias of {result.bias:.2g}, so the RMSE is {result.rmse:.2g}."
        )
        remedy = "Raise max_level, or use convergence_test to see whether the means decay at all."
        found.append(Finding("max-level", message, remedy))
    elif goal.is_too_near_zero(result):
        message = (
            f"The value is too near zero for rtol={goal.rtol:g}: it is {result.estimate:.2g}, with "
            f"an RMSE of {result.rmse:.2g}."
        )
        remedy = "Give eps as well, to say what absolute error is acceptable."
        found.append(Finding("near-zero", message, remedy))
    return found
