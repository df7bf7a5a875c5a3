"""The compiled engine's special functions, against SciPy's and NumPy's over their whole range."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special as scipys

from mlmc_lab.sde.compiled import lookup, special
from mlmc_lab.sde.compiled.generator import LANES
from mlmc_lab.sde.user_functions.dual import Dual

SIZES = np.concatenate(
    [np.linspace(0, 40, 400_001), np.logspace(-300, 308, 9999), [np.inf, np.nan]]
)
X = np.concatenate([SIZES, -SIZES])

fill_erf = numba.njit(lambda x, rows: special.fill_erf(x, rows))
invert_ndtr = numba.njit(lambda u, rows: special.invert_ndtr(u, rows[LANES:], rows))
look_up = numba.njit(lambda x, table, rows: lookup.look_up(x, table, rows))


def by_rows(fill, x):
    blocks = np.resize(x, (-(-len(x) // LANES), LANES))
    rows = np.empty((len(blocks), 2, LANES))
    for block, pair in zip(blocks, rows, strict=True):
        fill(block, pair.ravel())
    return rows.swapaxes(0, 1).reshape(2, -1)[:, : len(x)]


@pytest.mark.parametrize("theirs", [scipys.ndtr, scipys.erfc, np.tanh])
def test_a_function_keeps_twelve_digits_until_it_underflows(theirs):
    ours = getattr(special, theirs.__name__)
    with np.errstate(all="ignore"):
        values = numba.vectorize(lambda x: ours(x))(X)
    np.testing.assert_allclose(values, theirs(X), rtol=1e-12, atol=1e-307)


def test_erf_and_its_derivative_are_accurate():
    values, slopes = by_rows(fill_erf, X)
    np.testing.assert_allclose(values, scipys.erf(X), rtol=1e-12)
    x = np.clip(np.nan_to_num(X, nan=9), -9, 9)
    np.testing.assert_allclose(slopes, 2 / np.sqrt(np.pi) * np.exp(-x * x), rtol=0, atol=1e-11)


def test_the_inverse_normal_keeps_eleven_digits_out_to_the_last_point():
    near = np.geomspace(2.0**-53, 0.5, 100_000)
    u = np.concatenate([near, 1 - near, 0.5 + near[:-1], np.linspace(0, 1, 100_001)[1:-1]])
    np.testing.assert_allclose(by_rows(invert_ndtr, u)[0], scipys.ndtri(u), rtol=1e-11)


knots = st.lists(st.floats(-50, 50).map(lambda x: round(x**3, 4)), min_size=1, max_size=40)


def around(xp):
    near = [np.nextafter(xp, side) for side in (-np.inf, np.inf)]
    return np.concatenate([xp, *near, np.linspace(xp[0] - 1, xp[-1] + 1, 99), [-np.inf, np.inf]])


@given(knots)
def test_the_buckets_find_the_piece_that_a_search_does(xp):
    xp, numbers = np.sort(xp), np.arange(len(xp) + 1.0)
    table = lookup.lookup_table(xp, np.array([numbers, -numbers]))
    found = by_rows(lambda x, rows: look_up(x, table, rows), around(xp))
    assert np.array_equal(found, np.outer([1, -1], np.searchsorted(xp, around(xp), "right")))


@given(knots, st.sampled_from([{}, {"left": 7.0}, {"right": -7.0}]))
def test_interp_on_an_operand_is_numpys(xp, ends):
    xp = np.sort(xp)
    x, fp = np.append(around(xp), np.nan), np.cos(np.arange(len(xp)))
    expected = np.where(np.isnan(x), np.nan, np.interp(x, xp, fp, **ends))
    gaps = np.diff(xp, append=np.inf)
    rounding = 1e-15 * (1 + 2 * np.max(abs(xp) / np.where(gaps, gaps, np.inf)))  # that of x itself
    np.testing.assert_allclose(np.interp(Dual(x), xp, fp, **ends).value, expected, 0, rounding)
