"""The outcome that most of Giles's experiments share: four panels for one problem."""

from typing import Any

from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.convergence import Report
from mlmc_lab.estimators.studies import CostStudy
from mlmc_lab.papers.claims import Claims
from mlmc_lab.papers.experiments import Outcome


def four_panels(
    name: str, title: str, report: Report, study: CostStudy, beta: float, claims: Claims
) -> Outcome:
    """An outcome whose figure, under the problem's `name`, has guides for alpha = 1 and `beta`."""

    def draw() -> Any:
        return plot(report, study, alpha=1, beta=beta, title=title)

    return Outcome(claims, {name: draw}, {"name": name, "report": report, "study": study})
