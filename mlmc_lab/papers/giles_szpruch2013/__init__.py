"""Giles and Szpruch (2013): antithetic MLMC, without Lévy areas and with subsampled ones."""

from mlmc_lab.papers.experiments import Paper

from .antithetic import call, cosine, smooth_and_asian
from .identities import lemmas
from .lower_bound import clark_cameron_bound
from .sketches import draw_coarse_step
from .subsampled import barrier, digital, lookback, without_subsampling
from .telescoping import condition_3, fair_cuts

__all__ = [
    "PAPER", "barrier", "call", "clark_cameron_bound", "condition_3", "cosine", "digital",
    "draw_coarse_step", "fair_cuts", "lemmas", "lookback", "smooth_and_asian",
    "without_subsampling",
]  # fmt: skip

PAPER = Paper(
    "Giles and Szpruch (2013), Antithetic multilevel Monte Carlo estimation for "
    "multidimensional SDEs",
    (
        clark_cameron_bound,
        lemmas,
        smooth_and_asian,
        call,
        without_subsampling,
        lookback,
        barrier,
        condition_3,
        fair_cuts,
        digital,
    ),
    (
        "In our copy, the caption of figure 5 has min(x₂(1) − 1, 0), presumably for max.",
        "In our copy, the complexity is twice written with ε² for ε⁻²: after Lemma 1, and in "
        "section 6.2.",
        "In our copy, section 5.1 asks for a mean square error of order Δt^(3/2) in the area of "
        "one step. That is the order of the sum over all steps; for one it is Δt^(5/2).",
        "In our copy, the 'Proposition 3' cited after (15) is Lemma 3.",
    ),
)
