"""When a run should look ahead at finer levels, or restart without its coarsest levels."""

from dataclasses import replace

import numpy as np

from mlmc_lab.estimators.run import diagnosis, outputs, start
from mlmc_lab.estimators.run.evidence import Evidence
from mlmc_lab.estimators.run.look_ahead import LookAheadPlanner
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import Tally, Workers
from mlmc_lab.sampling.errors import Finding, NonFiniteSamples

_LATEST_RETRY = 2**12  # times finer than level 0: a NaN beyond this is not due to long steps


def look_ahead_or_restart(run: Run, plan: Plan | None) -> Plan | None:
    """A plan to look ahead or to restart, if that should come before the method's `plan`."""
    if not run.method.looks_ahead:
        return None
    if not run.tallies:
        return _skip_unstable_levels(run)
    # If no sample has varied, the pilot searches for a rare event. Finer levels may be quicker.
    searching = plan is not None and not plan.cost
    has_varied = any(part.correction.m2 for tally in run.tallies for part in tally.outputs)
    if searching and (has_varied or run.tallies[0].batches < 2):
        return None  # the pilot is not over
    if len(run.tallies) < 2 or not all(tally.n for tally in run.tallies):
        return None
    goal, spent = run.method.goal, sum(tally.cost for tally in run.tallies)
    # Nothing is left of a budget after the last round, so such a run looks ahead earlier.
    is_last = plan is None or searching or spent > (goal.budget or np.inf) / 4
    if not is_last and all(map(_is_well_coupled, run.tallies[1:])):
        return None
    remaining_budget = (goal.budget or goal.max_cost - run.overhead) - spent
    predicted_cost = max(plan.cost if plan else 0.0, spent)
    seen = [
        evidence(run, method, tallies, k) for k, (method, tallies) in enumerate(run.each_output())
    ]
    planner = LookAheadPlanner(
        run.look_ahead, seen, run.method.hierarchy, goal, remaining_budget, predicted_cost
    )
    with np.errstate(all="ignore"):  # unstable levels have costs that overflow
        may_restart = _may_start_later(run) and all(each.has_fine_payoffs for each in seen)
        if request := planner.next_request(
            is_last, may_restart and start.needs_finer_levels(planner)
        ):
            return Plan([], look_ahead=request)
        if searching:
            return run.extra_level() if any(each.contradiction for each in seen) else None
        if may_restart and (b := start.better_start(planner, run.method.cancels_bias)):
            # Where the sum does not telescope, the fine payoff may not be the payoff at all.
            gaps = [diagnosis.telescoping(each.tallies, each.M)[b + 1 :] for each in seen]
            telescopes = np.abs(gaps).max() <= 2 * diagnosis.MAX_TELESCOPING_GAP
            return _restart(run, b, is_unstable(run)) if telescopes else None
    return None


def draw_look_ahead(run: Run, level: int, n: int, workers: Workers) -> None:
    """Bring a finer level up to n samples, and add their cost to the run."""
    method, before = run.method, run.look_ahead.tallies.get(level, Tally())
    run.look_ahead = replace(run.look_ahead, saw_instability=is_unstable(run))
    run.look_ahead = run.look_ahead.extended(method.hierarchy, run.seed, level, n, workers)
    run.overhead += (cost := run.look_ahead.tallies.get(level, before).cost - before.cost)
    if method.goal.budget:
        run.method = replace(method, goal=replace(method.goal, budget=method.goal.budget - cost))


def evidence(run: Run, method: Method, tallies: list[Tally], output: int) -> Evidence:
    finer = [tally.outputs[output] for tally in run.look_ahead.beyond(len(tallies) - 1)]
    eps = method.goal.eps or method.summary(tallies).standard_error
    allowed = eps + (method.extrapolated_change(tallies) if finer else 0.0)
    L, scales = len(tallies) - 1, method.hierarchy.time_scales
    undamped = next((l for l in range(L, L + 60) if not scales.damps_fast_motion(l)), L + 60)
    M, is_alpha_given = method.hierarchy.refinement, method.goal.alpha is not None
    return Evidence([*tallies, *finer], L, M, eps, allowed, undamped, is_alpha_given)


def contradictions(run: Run, method: Method, tallies: list[Tally], output: int) -> list[Finding]:
    """A finding, if the finer levels contradict the estimated bias of one output."""
    if not run.look_ahead.beyond(len(tallies) - 1):
        return []
    if not (found := evidence(run, method, tallies, output).contradiction):
        return []
    finer, own = map(method.hierarchy.label, (found[0], len(tallies) - 1))
    message = (
        f"The levels up to {own} are too coarse to show the bias. A few samples on level {finer} "
        f"contradict them: {found[1]}."
    )
    remedy = "The run must reach that level, so allow it to cost more."
    return [Finding("levels-too-coarse", message, remedy, needs_finer_level=True)]


def extra_warnings(run: Run) -> list[Finding]:
    """A warning if the look-ahead ran out of time before it saw the corrections fall."""
    if not run.look_ahead.is_slow or run.tallies[0].cost_is_known:
        return []
    seen = (evidence(run, *each, k) for k, each in enumerate(run.each_output()))
    last = run.method.hierarchy.label(max(run.look_ahead.tallies))
    message = (
        f"The look at finer levels ended on level {last}, as the sampler is slow and declares no "
        "cost. It had not yet seen the corrections shrink, so the bias is uncertain."
    )
    finding = Finding("look-timed-out", message, "Give cost= to let it go on.")
    uncertain = (e.has_not_decayed or (e.corrections_vanish and not e.is_two_valued) for e in seen)
    return [finding] if any(uncertain) else []


def restart_after_non_finite(run: Run, error: NonFiniteSamples) -> Plan | None:
    """A fresh start, if the NaN or the overflow is due to steps that are too long."""
    hierarchy, levels = run.method.hierarchy, max(error.level, 1)
    if not (run.method.looks_ahead and _may_start_later(run)):
        return None
    if hierarchy.label(levels) > hierarchy.level_finer_by(_LATEST_RETRY):
        return None
    return _restart(run, levels, True) if error.overflowed or is_unstable(run) else None


def is_unstable(run: Run) -> bool:
    return run.look_ahead.saw_instability or _diverges(run)


def _skip_unstable_levels(run: Run) -> Plan | None:
    """Start from the first stable level. Built-in samplers know it without any sampling."""
    if not _may_start_later(run):
        return None
    first = run.method.hierarchy.time_scales.first_stable(run.method.goal.max_level + 1)
    return _restart(run, first, True) if first else None


def _restart(run: Run, levels: int, saw_instability: bool) -> Plan | None:
    """A plan to start again `levels` levels later. The discarded samples count in the cost."""
    method, spent = run.method, sum(tally.cost for tally in run.tallies)
    if method.goal.max_level - levels < min(method.goal.min_level, 3):
        return None
    later = method.started_later(levels)
    if budget := method.goal.budget:
        if budget - spent < 100 * sum(map(later.hierarchy.cost, range(3))):
            return None
        later = replace(later, goal=replace(later.goal, budget=budget - spent))
    first: Plan = later.plan([])  # type: ignore[assignment]
    stiff = "Longer steps would be unstable. If the model is stiff, use scheme='implicit'"
    if getattr(method.hierarchy.sampler, "scheme", "") == "implicit":
        stiff = "Longer implicit steps would damp an oscillation, or a growth, that the model has"
    remedy = stiff if saw_instability else "Choose a smaller pilot"
    first = replace(first, remedy=remedy, method=later, tallies=(), overhead=spent)
    return replace(first, starts_later=True, saw_instability=saw_instability)


def _is_well_coupled(tally: Tally) -> bool:
    """Whether V_l is so far below V[P_l] that there is no reason to look ahead early."""
    return all(part.correction.variance < part.fine.variance / 12 for part in tally.outputs)


def _may_start_later(run: Run) -> bool:
    return not run.method.goal.keeps_levels and run.method.hierarchy.may_start_later


def _diverges(run: Run) -> bool:
    drawn = [tally for tally in run.tallies if tally.n]
    seen = drawn + run.look_ahead.beyond(len(run.tallies) - 1) * (len(drawn) == len(run.tallies))
    return any(diagnosis.first_exploding_level(tallies) for tallies in outputs.separate(seen))
