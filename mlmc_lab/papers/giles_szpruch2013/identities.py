"""Lemmas 1 to 4, checked on the code that the estimators run."""

import math
from functools import partial, reduce

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.dynamics.noise import Increment, join

from .setting import FINEST, clark_cameron, in_paper, second_component
from .sketches import draw_coarse_step

_ROUNDING = 1e-12


def antithetic_defect(areas: str, level: int, n: int, rng: np.random.Generator) -> float:
    """Lemmas 1 and 4: the largest |(fine + antithetic) / 2 - coarse| in X2(T) over n paths."""
    average, coarse = clark_cameron(second_component, areas=areas, engine="numpy")(level, n, rng)
    return float(np.abs(average - coarse).max())


def splitting_defect(dW: np.ndarray, areas: np.ndarray) -> float:
    """Lemma 2: the area of joined intervals, against the paper's sum. dW is (intervals, 2, n)."""
    whole = reduce(join, [Increment(tuple(w), (a,)) for w, a in zip(dW, areas, strict=True)])
    w = dW.cumsum(axis=0) - dW
    expected = (w[:, 0] * dW[:, 1] - w[:, 1] * dW[:, 0] + areas).sum(axis=0)
    return float(np.abs(whole.area[0] - expected).max())


def reversal_defect(dW: np.ndarray) -> float:
    """Lemma 3: the area of a polygon, plus that of its sides taken in reverse order."""
    sides = [Increment(tuple(w)) for w in dW]
    return float(np.abs(reduce(join, sides).area[0] + reduce(join, sides[::-1]).area[0]).max())


def fourth_moment_rate(
    areas: str, n: int, rng: np.random.Generator, finest: int = FINEST
) -> ml.Rate:
    """The rate of E (fine - antithetic)⁴. By Lemmas 1 and 4 it is 16 E (fine - coarse)⁴."""
    problem = clark_cameron(second_component, areas=areas, coupling="standard")
    levels = finer_half(finest)
    powers = np.array([np.subtract(*problem(level, n, rng)) ** 4 for level in levels])
    return ml.fit_rate(
        0.5 ** np.array(levels), powers.mean(axis=1), powers.std(axis=1) / math.sqrt(n)
    )


@experiment(seconds=2, full_seconds=60)
def lemmas(full: bool, *, levels: int = FINEST, samples: int = 10_000, seed: int = 1) -> Outcome:
    """Lemmas 1 to 4. `levels` and `samples` apply only to the fourth moments."""
    rng, n = np.random.default_rng(seed), samples * (100 if full else 1)
    dW, areas = rng.normal(0, 1 / 4, (16, 2, 1000)), rng.normal(0, 1 / 16, (16, 1000))

    def identity(lemma: int, statement: str, defect: float, chapter: int) -> Claim:
        origin = in_paper(f"Lemma {lemma}")
        return Claim(statement, _ROUNDING, defect, 0.0, "at most", chapter, origin=origin)

    def path_claims(lemma: int, name: str, areas: str, rate: float, chapter: int) -> list[Claim]:
        defect = max(antithetic_defect(areas, level, 1000, rng) for level in range(1, 7))
        measured = fourth_moment_rate(areas, n, rng, levels)
        return [
            identity(lemma, f"{name}: defect in (fine + twin) / 2 = coarse", defect, chapter),
            Claim.rate(f"{name}: rate of E (fine − twin)⁴", rate, measured, chapter,
                       kind="rate at least", origin=in_paper(f"Lemma {lemma}")),
        ]  # fmt: skip

    claims = [
        *path_claims(1, "No areas", "none", 2, 10),
        identity(2, "Defect in the splitting of a Lévy area", splitting_defect(dW, areas), 9),
        identity(3, "Defect in reversed area = −area", reversal_defect(dW), 9),
        *path_claims(4, "Subsampled areas", "subsampled", 3, 11),
    ]
    drawn = {"figure-1": None, "figure-3": 5}
    return Outcome(Claims(claims), {k: partial(draw_coarse_step, l) for k, l in drawn.items()})
