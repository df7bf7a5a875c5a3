"""The kernel that makes its own points, against SciPy's sequence and against the NumPy route."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import qmc

import mlmc_lab as ml
from mlmc_lab.estimators.quasi.levels import QmcLevels
from mlmc_lab.estimators.quasi.points import FAMILIES, Sobol
from mlmc_lab.sampling.hierarchy import Batch
from mlmc_lab.sde.compiled import qmc_points
from mlmc_lab.sde.compiled.generator import LANES

fill_uniform = numba.njit(lambda *arguments: qmc_points.fill_uniform(*arguments))


def uniforms(sequence, first, count):
    """With the axes of `take`."""
    dimension, R = sequence.shifts.shape
    fields = first * R, sequence.basis(first + count), sequence.shifts, sequence.carries
    state = qmc_points.QmcPoints(*fields, dimension, np.zeros(2, np.int64), np.empty(0))
    rows = np.empty((dimension, -(-count * R // LANES), LANES))
    for coordinate, block in np.ndindex(rows.shape[:2]):
        fill_uniform(state, coordinate, block * LANES, rows[coordinate, block])
    return rows.reshape(dimension, -1)[:, : count * R].reshape(dimension, count, R).swapaxes(1, 2)


@pytest.mark.parametrize(("dimension", "count"), [(3, 2**14), (1024, 64)])
def test_its_points_are_scipys_but_for_a_digital_shift(dimension, count):
    theirs = qmc.Sobol(dimension, seed=np.random.default_rng(1)).random(count).T[:, np.newaxis]
    ours = uniforms(Sobol(dimension, 8, np.random.default_rng(1)), 0, count)
    ours, theirs = ((x * 2**30).astype(int) for x in (ours, theirs))
    assert np.all(ours ^ ours[..., :1] == theirs ^ theirs[..., :1])


@pytest.mark.parametrize("family", FAMILIES.values())
@given(first=st.integers(0, 5000), count=st.integers(1, 99), R=st.sampled_from([8, 10, 32, 300]))
def test_any_range_of_points_equals_the_numpy_version(family, first, count, R):
    sequence = family(3, R, np.random.default_rng(1))
    assert np.array_equal(uniforms(sequence, first, count), sequence.take(first, count))


def test_the_path_ends_where_its_first_coordinate_says():
    problem = ml.Problem(ml.SDE(lambda x, t: 0, lambda x, t: 1, 0), lambda x: x, steps=5)
    sequence = Sobol(20, 8, np.random.default_rng(1))
    tally = problem.qmc_tally_function(2)(sequence, 0, 8)
    assert tally.fine.mean == pytest.approx(ndtri(sequence.take(0, 1)[0]).mean(), rel=1e-9)


DATED = ml.PathPayoff(lambda path: path.mean * path.at(0.3) + path.max)
PROBLEMS = [
    *(
        ml.catalogue[f"gbm-{p}-milstein"]
        for p in ("call", "asian", "lookback", "barrier", "digital")
    ),
    ml.catalogue["heston-call-euler"],
    ml.Problem(ml.GBM(), [DATED, ml.Asian(1)], "milstein", 3, coupling="independent"),
]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_its_tallies_are_those_of_the_numpy_route(problem):
    for level, family, R, construction in [
        (0, "sobol", 32, None),
        (1, "lattice", 10, "sequential"),
        (3, "sobol", 10, "bridge"),
    ]:
        both = problem, replace(problem, engine="numpy")
        fused, plain = (QmcLevels.of(p, None, family, R, construction) for p in both)
        assert fused._fused(level) and not plain._fused(level)
        batch = Batch(1, level, 1, 3 * R, 61 * R)
        for ours, theirs in zip(*(c.tally(batch).outputs for c in (fused, plain)), strict=True):
            assert ours.shift_means == pytest.approx(theirs.shift_means, rel=0, abs=1e-10)
            for a, b in zip(ours.signed_moments, theirs.signed_moments, strict=True):
                assert vars(a) == pytest.approx(vars(b), rel=1e-6)
