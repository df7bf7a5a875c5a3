"""The compiled random number generator: its bits, its distributions and its independence."""

import numba
import numpy as np
import pytest
from scipy import stats

from mlmc_lab.sampling.streams import stream
from mlmc_lab.sde.compiled import elementary, generator
from mlmc_lab.sde.compiled.generator import GENERATORS, LANES, seed_lanes


def draw(fill, rows, rng, *args):
    state, out = seed_lanes(rng), np.empty((rows, LANES))
    for row in out:
        fill(state, row, *args)
    return out


def mapped(function, *arrays):
    return numba.vectorize(lambda x: function(x))(*arrays)


@pytest.fixture(scope="module")
def normals():
    return draw(generator.fill_normal, 80_000, stream(1, 0, 0))


def test_the_raw_stream_is_numpys_sfc64_bit_for_bit():
    fill = numba.njit(lambda state, row: generator.fill_words(state, row))
    words = draw(fill, 100, np.random.default_rng(1)).view(np.uint64).reshape(200, GENERATORS)
    state = seed_lanes(np.random.default_rng(1))
    for g in range(GENERATORS):
        reference = np.random.SFC64()
        own = np.append(state[g:-1:GENERATORS], state[-1])
        reference.state = reference.state | {"state": {"state": own}}
        assert np.array_equal(words[:, g], reference.random_raw(200))


def test_the_elementary_functions_match_numpys():
    rng = np.random.default_rng(1)
    edges = [0.0, -1.0, 1.0, np.inf, -np.inf, np.nan, 5e-324, 1 - 2**-53, 709.7, 709.9, -800]
    x = np.concatenate([10 ** rng.uniform(-320, 308, 10**5), rng.uniform(0, 2, 10**5), edges])
    y = np.concatenate([rng.uniform(-706, 709, 10**5), rng.normal(size=10**5), edges])
    angle = np.linspace(-np.pi / 4, np.pi / 4, 10**4)
    sin = numba.vectorize(lambda x: elementary.small_sin_cos(x)[0])
    cos = numba.vectorize(lambda x: elementary.small_sin_cos(x)[1])
    power = numba.vectorize(lambda x, p: elementary.power(x, p))
    base, p = np.meshgrid([-2.5, 0, 1e-9, 0.3, 7], [-2, -0.5, 0, 0.7, 1, 2, 3])
    with np.errstate(all="ignore"):
        pairs = [
            (mapped(elementary.log, x), np.log(x)),
            (mapped(elementary.exp, y), np.exp(y)),
            (sin(angle), np.sin(angle)),
            (cos(angle), np.cos(angle)),
            (power(base, p), base**p),
        ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_the_normals_are_normal_far_into_both_tails(normals):
    edges = np.concatenate([[-np.inf], np.arange(-4.5, 4.6, 0.125), [np.inf]])
    counts, expected = (
        np.histogram(normals, edges)[0],
        normals.size * np.diff(stats.norm.cdf(edges)),
    )
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert np.all(np.abs(counts - expected)[[0, -1]] < 4 * np.sqrt(expected[0]))
    assert abs(normals.var() - 1) < 4 * np.sqrt(2 / normals.size)


@pytest.mark.parametrize("transform", [lambda z: z, lambda z: (z * z - 1) / np.sqrt(2), np.sign])
def test_lanes_and_successive_draws_are_independent(normals, transform):
    z = transform(normals[:20_000])
    same_time = (z.T @ z)[np.triu_indices(LANES, 1)]
    next_time = (z[1:].T @ z[:-1]).ravel()
    for products in (same_time, next_time):
        scores = products / np.sqrt(len(z))
        assert np.abs(scores).max() < stats.norm.isf(1e-3 / 2 / len(scores))
        assert abs(np.mean(scores**2) - 1) < 4 * np.sqrt(2 / len(scores))


def test_the_two_normals_of_a_pair_point_in_every_direction(normals):
    angles = np.arctan2(normals[:10_000, :GENERATORS], normals[:10_000, GENERATORS:])
    assert stats.chisquare(np.histogram(angles, 256, (-np.pi, np.pi))[0]).pvalue > 1e-3


def test_batches_levels_and_seeds_are_independent_from_their_first_draw():
    addresses = list(np.ndindex(4, 5, 10))
    z = np.array([draw(generator.fill_normal, 2, stream(*a)).ravel() for a in addresses])
    scores = (z @ z.T)[np.triu_indices(len(z), 1)] / np.sqrt(z.shape[1])
    assert np.abs(scores).max() < stats.norm.isf(1e-3 / 2 / len(scores))
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3


def test_the_exponentials_are_exponential():
    samples = draw(generator.fill_exponential, 2000, np.random.default_rng(1))
    assert stats.kstest(samples.ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize("trials", [1, 2, 9, 64, 8192])
def test_the_binomials_are_binomial(trials):
    table = generator.binomial_table(trials)
    threshold, below, above = table.reshape(-1, 3).T
    fraction = threshold - np.arange(len(threshold))
    outcomes = np.concatenate([below, above]).astype(int)
    probabilities = np.bincount(
        outcomes, np.concatenate([fraction, 1 - fraction]), trials + 1
    ) / len(fraction)
    assert probabilities == pytest.approx(
        stats.binom.pmf(np.arange(trials + 1), trials, 0.5), abs=1e-13
    )
    heads = draw(generator.fill_from_table, 1000, np.random.default_rng(1), table).ravel()
    assert abs(heads.mean() - trials / 2) < 4 * np.sqrt(trials / 4 / heads.size)
    assert heads.var() == pytest.approx(trials / 4, rel=4 * np.sqrt(2 / heads.size))
