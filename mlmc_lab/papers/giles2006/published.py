"""The ten tables in the documentation of the R package mlmc, and how ours compare with them."""

import json
import math
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.rates import fit_weights
from mlmc_lab.estimators.run.diagnosis import LARGEST_GAP
from mlmc_lab.estimators.run.goal import BIAS_SHARE
from mlmc_lab.estimators.studies.convergence import Report
from mlmc_lab.estimators.studies.cost import CostStudy
from mlmc_lab.papers.claims import Claim, Claims, other

_SCALE = 100  # their prices start from 100 and their digital pays 100, where ours have 1
_FLOOR = 1e-10  # what they print for a variance of zero
_ROUNDING = 3e-5  # relative to its size, the most that five digits add to a standard error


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
        variances = np.array(raw["variances"])
        scaled = {
            "means": np.array(raw["means"]) / _SCALE,
            "variances": np.where(variances > _FLOOR, variances, 0) / _SCALE**2,
            "kurtosis": np.array(raw["kurtosis"]),
            "eps": raw["eps"] / _SCALE,
        }
        return cls(**(raw | scaled))

    def gaps(self, report: Report) -> dict[str, np.ndarray]:
        """Our "means" and "variances" less theirs, in standard errors, on the levels both have."""
        pairs = self._beside(report).items()
        return {what: (ours - theirs) / errors for what, (ours, theirs, errors) in pairs}

    def finest_level(self, report: Report) -> int:
        """Where the run stopped. Its standard cost is a known number of paths times M**L."""
        paths = _standard_paths(report.fine_variances[-1], self.eps)
        return round(math.log(self.saving * self.cost / paths, report.refinement))

    def _beside(self, report: Report) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Ours, theirs, and the standard errors of the differences."""
        both = slice(min(len(self.means), len(report.means)))
        m, V = self.means[both], self.variances[both]
        kurtosis = np.where(self.kurtosis[both] > 0, self.kurtosis[both], report.kurtosis[both])
        of_mean = np.hypot(np.sqrt(V / self.samples), _ROUNDING * m)
        of_variance = np.maximum(V * np.sqrt(abs(kurtosis - 1) / self.samples), _FLOOR / _SCALE**2)
        return {
            "means": (report.means[both], m, np.hypot(report.mean_errors[both], of_mean)),
            "variances": (
                report.variances[both],
                V,
                np.hypot(report.variance_errors[both], of_variance),
            ),
        }


def _standard_paths(variance: float, eps: float) -> float:
    return variance / ((1 - BIAS_SHARE) * eps**2)


def least_cost(report: Report, eps: float, finest: int) -> float:
    """The cost of the optimal samples on levels 0 to `finest`, for a variance of 3/4 eps**2.

    Beyond the last level of `report`, its fitted rates carry on the terms sqrt(V_l C_l).
    """
    terms = np.sqrt(report.variances * report.costs)
    beyond = np.arange(1, _checks.integer("finest", finest) - report.levels[-1] + 1)
    more = terms[-1] * report.refinement ** (beyond * (report.gamma - report.beta) / 2)
    return _standard_paths(float(terms[: finest + 1].sum() + more.sum()) ** 2, eps)


def predicted_saving(report: Report, eps: float, finest: int) -> float:
    """The saving over standard Monte Carlo with the same scheme, if both stop on level `finest`."""
    variance = report.fine_variances[: _checks.integer("finest", finest) + 1][-1]
    steps = report.costs[0] * report.refinement**finest
    return float(_standard_paths(variance, eps) * steps / least_cost(report, eps, finest))


def compare(name: str, title: str, report: Report, study: CostStudy, chapter: int) -> Claims:
    """The level means and the level variances of `report`, as multiples of the published ones.

    `study` is not scored. The cost and the saving of a run follow from these variances and from
    the level on which it happens to stop.
    """
    examples = "mcqmc06_l" if name.endswith("milstein") else "opre_l"
    origin = other(f"R package mlmc 2.1.1, examples of {examples}")
    return Claims(
        Claim(f"{title}: level {what} ÷ the table's", 1, *_ratio(*pairs), "value", chapter,
              origin=origin)
        for what, pairs in Published.load(name)._beside(report).items()
    )  # fmt: skip


def _ratio(ours: np.ndarray, theirs: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Averaged over the levels with the weights of a fitted rate, and its standard error.

    Gaps of opposite signs could cancel, so a level that is clearly off is scored alone.
    """
    ours, theirs, errors = np.array([ours, theirs, errors])[:, theirs != 0]
    noise = errors / np.abs(theirs)
    gaps = np.abs(ours - theirs) / errors
    if gaps[k := gaps.argmax()] > LARGEST_GAP:
        return float(ours[k] / theirs[k]), float(noise[k])
    weights = fit_weights(noise)
    weights /= weights.sum()
    return float(weights @ (ours / theirs)), float(np.linalg.norm(weights * noise))
