"""The one loop that every estimator runs on: plan, draw, and plan again.

A `Method` holds the mathematics, and never draws a sample. `multilevel.py` has the first to read.
"""

from contextlib import closing
from typing import TYPE_CHECKING, Any

from mlmc_lab.estimators import steering
from mlmc_lab.estimators.method import Plan
from mlmc_lab.sampling import Options, Progress, Workers
from mlmc_lab.sampling.errors import BlowUp

if TYPE_CHECKING:
    from mlmc_lab.estimators.run import Run


def refine(run: "Run", options: Options) -> Any:
    """Draw what the method asks for, until it asks for nothing."""
    workers, bar = Workers(options.workers, options.executor), Progress(options.progress)
    with closing(workers), closing(bar), run.losing_nothing():
        while plan := run.unfinished or next_plan(run):
            try:
                run.carry_out(plan, workers, bar)  # or refuse it, if it costs more than max_cost
            except BlowUp as error:
                if not (fresh_start := steering.after_a_blow_up(run, error)):
                    raise
                run.adopt(fresh_start)
        if run.then is None:
            return run.conclude()  # the method's summary, and a warning for each finding
    return run.then(run, options)


def next_plan(run: "Run") -> Plan | None:
    """The method's own; or once it has none, whatever might settle a doubt about its answer."""
    plan = run.plan()  # that is method.plan(tallies), joined over the outputs if there are several
    if detour := steering.detour(run, plan):  # a look at finer levels, or a start on them
        return detour
    if plan is None:
        return run.settle(run.findings())
    # A level that the diagnosis asks for comes before any large order, which it would change.
    return run.settle([f for f in run.findings_so_far(plan) if f.deeper]) or plan
