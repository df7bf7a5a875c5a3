"""The tables in the documentation of the R package mlmc, and how ours compare with them."""

import json
import math
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.convergence import Report
from mlmc_lab.estimators.goal import BIAS_SHARE
from mlmc_lab.estimators.multilevel import optimal_samples
from mlmc_lab.estimators.studies import CostStudy
from mlmc_lab.papers.claims import Claim, Claims

_SCALE = 100  # their prices start from 100, and ours from 1


@dataclass(frozen=True, eq=False)
class Published:
    """A published convergence test, and one run, in the units of the catalogue."""

    samples: int
    means: np.ndarray
    variances: np.ndarray
    kurtosis: np.ndarray  # 0 on level 0, where none is given
    eps: float
    cost: float
    saving: float

    @classmethod
    def load(cls, name: str) -> "Published":
        """The table for the catalogue's problem `name`."""
        path = files("mlmc_lab.papers") / "published_tables.json"
        tables = json.loads(path.read_text(encoding="utf-8"))
        del tables["source"]
        raw = tables[_checks.choice("The name of a published table", name, tables)]
        scaled = {
            "means": np.array(raw["means"]) / _SCALE,
            "variances": np.array(raw["variances"]) / _SCALE**2,
            "kurtosis": np.array(raw["kurtosis"]),
            "eps": raw["eps"] / _SCALE,
        }
        return cls(**(raw | scaled))

    def gaps(self, report: Report) -> dict[str, np.ndarray]:
        """Our "means" and "variances" less theirs, in standard errors, on the levels both have."""
        both = slice(min(len(self.means), len(report.means)))
        V = self.variances[both]
        kurtosis = np.where(self.kurtosis[both] > 0, self.kurtosis[both], report.kurtosis[both])
        of_mean = np.hypot(report.mean_errors[both], np.sqrt(V / self.samples))
        theirs = V * np.sqrt((kurtosis - 1) / self.samples)
        of_variance = np.hypot(report.variance_errors[both], theirs)
        return {
            "means": (report.means[both] - self.means[both]) / of_mean,
            "variances": (report.variances[both] - V) / of_variance,
        }

    def finest_level(self, report: Report) -> int:
        """Where the run stopped. Its standard cost is a known number of paths times M**L."""
        paths = _standard_paths(report.fine_variances[-1], self.eps)
        return round(math.log(self.saving * self.cost / paths, report.refinement))


def _standard_paths(variance: float, eps: float) -> float:
    return variance / ((1 - BIAS_SHARE) * eps**2)


def predicted_saving(report: Report, eps: float, finest: int) -> float:
    """The saving of a run that stops on level `finest`, from the variances in `report`."""
    if _checks.integer("finest", finest) > report.levels[-1]:
        raise ValueError(f"the report stops at level {report.levels[-1]}, before level {finest}")
    variances, costs = report.variances[: finest + 1], report.costs[: finest + 1]
    multilevel = optimal_samples(variances, costs, (1 - BIAS_SHARE) * eps**2) @ costs
    return float(_standard_paths(report.fine_variances[finest], eps) * costs[-1] / multilevel)


def compare(name: str, title: str, report: Report, study: CostStudy, chapter: int) -> Claims:
    """The published figures for the problem `name` beside those of `report` and `study`."""
    table = Published.load(name)
    k = int(np.flatnonzero(np.isclose(study.eps, table.eps, atol=0))[0])
    ours, theirs = int(study.results[k].levels[-1]), table.finest_level(report)
    note = (
        f"Our run stops at level {ours} and the published one at level {theirs}. Each level "
        f"adds to the multilevel cost, and multiplies the standard one by {report.refinement}."
    ) * (ours != theirs)
    at = f"at eps = {np.format_float_scientific(table.eps, 2, trim='-', exp_digits=1)}"
    figures = [
        (f"cost / 1e6 {at}", table.cost / 1e6, study.costs[k] / 1e6, note),
        (f"saving {at}", table.saving, study.savings[k], note),
        (
            f"predicted saving with L = {theirs}",
            table.saving,
            predicted_saving(report, table.eps, theirs),
            "",
        ),
    ]
    gaps = [_worst_gap(title, *item, chapter) for item in table.gaps(report).items()]
    # Given the finest level, sampling noise in a cost is far below the tolerance of "about".
    return Claims(gaps) + (
        Claim(f"{title}: {what}", paper, float(value), 0.0, "about", chapter, why)
        for what, paper, value, why in figures
    )


def _worst_gap(title: str, what: str, gaps: np.ndarray, chapter: int) -> Claim:
    level = int(np.argmax(np.abs(gaps)))
    note = (
        f"The gap is on level {level}. The worst of {len(gaps)} gaps passes three standard errors "
        f"by chance about once in {round(370 / len(gaps), -1):.0f} tables."
    )
    statement = f"{title}: worst gap in {what}, in s.e."
    return Claim(statement, 0.0, float(gaps[level]), 1.0, "value", chapter, note)
