"""Samplers with several outputs. A method handles one output at a time, and these combine them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from mlmc_lab.estimators.run.method import Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sampling.moments import MultiOutputTally, Tally


def separate(tallies: Sequence[Tally]) -> list[list[Tally]]:
    """The tallies of all the levels, for each output."""
    each = zip_longest(*(tally.outputs for tally in tallies), fillvalue=Tally())
    return list(map(list, each)) or [[]]


def joint_plan(plans: Sequence[Plan | None]) -> Plan | None:
    """On each level, the most samples that any output asks for."""
    wanted = [plan for plan in plans if plan]
    if len(wanted) < 2:
        return wanted[0] if wanted else None
    if restarts := [plan for plan in wanted if plan.method]:
        return max(restarts, key=lambda plan: len(plan.samples))
    wanted = [plan for plan in wanted if not plan.cost] or wanted  # every pilot is finished first
    samples = [max(N) for N in zip_longest(*(plan.samples for plan in wanted), fillvalue=0)]
    return replace(max(wanted, key=lambda plan: plan.cost), samples=samples)


def joint_findings(each: Sequence[Sequence[Finding]]) -> list[Finding]:
    """The findings of all the outputs. Each names its outputs, unless it applies to them all."""
    about: dict[Finding, list[int]] = {}
    for k, findings in enumerate(each):
        for finding in dict.fromkeys(findings):
            about.setdefault(finding, []).append(k)
    return [
        f
        if len(ks) == len(each)
        else f._replace(message=f"Output {', '.join(map(str, ks))}: {f.message}")
        for f, ks in about.items()
    ]


def joint_result(results: Sequence[Result]) -> Result:
    """One result for all the outputs. Each field that differs becomes an array over them."""
    names = ["estimate", "standard_error", "bias", "means", "variances"]
    names += ["eps"] * (len({result.eps for result in results}) > 1)
    columns = {name: [getattr(result, name) for result in results] for name in names}
    arrays: Any = {
        k: np.stack(v, axis=-1) for k, v in columns.items() if all(x is not None for x in v)
    }
    tallies = zip(*(result.tallies for result in results), strict=True)
    return replace(results[0], **arrays, tallies=tuple(map(MultiOutputTally.of, tallies)))
