"""Debrabant, Ghasemifard and Mattsson: weak antithetic MLMC, with level 0 enumerated."""

from mlmc_lab.papers.debrabant2018.basket import figure_1
from mlmc_lab.papers.debrabant2018.counting import outcomes, table_1
from mlmc_lab.papers.experiments import Paper

__all__ = ["PAPER", "figure_1", "outcomes", "table_1"]

PAPER = Paper(
    "Debrabant, Ghasemifard and Mattsson (2019), Weak antithetic MLMC estimation of SDEs with "
    "the Milstein scheme for low-dimensional Wiener processes",
    (table_1, figure_1),
    (
        "In our copy of the 2018 manuscript, the Milstein terms of (5) and (6) lack a factor 1/2.",
        "In our copy's (5), σₖ carries a prime that does not belong there, as (6) shows.",
        "The probability in section 3 of our copy should be a binomial one. It was probably "
        "damaged in scanning.",
    ),
)
