"""In the page, an answer computes with the same integers as in a notebook."""

import numpy as np
import pytest
from reading import RUN

# Each of these sets x, or is the value of x. A browser's NumPy gets most of them wrong by itself.
CASES = """
10 ** np.arange(8, 12)
np.arange(2**16 + 1)[-2:] ** 2
np.array([100_000, 3]) ** 2
np.array(range(99_999, 100_001)) * 100_000
np.asarray([[70_000]]) @ np.asarray([[70_000]])
np.full(2, 100_000) ** 2
np.r_[1:3] * 2**30
np.ogrid[1:3, 1:3][0] * 2**30
np.ones(2, int) << 40
np.ones(2, dtype="int") * 2**30 * 4
np.array([2**40], dtype=int)
np.array([3e9]).astype(int)
np.array([3e9]).astype(np.int_)
np.linspace(0, 1e10, 3, dtype=int)
np.fromiter((10**k for k in range(12)), int)[-1]
np.iinfo(int).max
np.count_nonzero(np.ones(2000)) ** 3
mask.sum() ** 40
np.sum(mask) ** 40
sum(mask) ** 40
np.cumsum(mask) ** 40
mask * 100_000 * 100_000
mask << 40
1 << np.arange(30, 34)
np.where(mask, 100_000, 1) ** 2
np.where(mask, 2**40, 1)
np.argmax(mask) + np.argsort([2, 1]) * 2**30 * 4
np.nonzero(mask)[0] ** 40
np.searchsorted([1, 2, 3], 4) ** 30
np.prod([100_000, 100_000])
np.prod(range(1, 20))
np.prod([[100_000, 2], [100_000, 3]], 0)
np.sum([2**30] * 4)
np.cumprod([1000] * 5)
np.cumsum((2**30, 2**30, 2**30))
np.full(6, 100, np.int8).prod()
np.full(6, 100, np.uint8).cumprod()
np.full(70_000, 32_000, np.int16).sum()
np.prod(np.full(6, 100, np.int16))
np.multiply.reduce([1000] * 5)
np.multiply.outer([100_000], [100_000])
np.power(10, 12)
np.select([mask], [2**40])
list(map(np.prod, [[100_000] * 2]))
from functools import reduce; x = reduce(np.multiply, range(1, 20))
np.arange(3).dtype == int
np.power(10, [8, 12])
np.square(100_000)
np.left_shift(1, 40)
np.dot([100_000], [100_000])
np.outer([100_000], [100_000])
np.linalg.matrix_power([[1, 1], [1, 0]], 80)
np.polyval([1, 0, 0], 100_000)
np.maximum(100_000, 1) ** 2
rng.integers(10**5, 10**6, 3) ** 3
rng.integers(2**40, dtype=int)
rng.choice([100_000, 200_000], 3) ** 2
np.sort(rng.permutation(5)) * 2**30
rng.poisson(1e5, 2) ** 2
x = np.arange(3); x *= 10**9; x *= 10
x = 0; x += mask; x *= 10**9; x *= 10
x = np.zeros(2, int); x[0] = 2**40
_, x = np.unique([1, 1, 2], return_counts=True); x <<= 40
from numpy import prod; x = prod([100_000] * 3)
from_the_chapter * 10**9
ml.mlmc(call, 0.01, seed=1).samples ** 4
ml.mlmc(call, 0.01, seed=1).levels << 40
np.repeat([2**40, 1], np.arange(1, 3))
np.arange(2).repeat(repeats=np.arange(2))
np.bincount(np.array([0, 2, 2]))
np.take([5, 6, 7], np.arange(2))
np.choose(np.arange(2), [[1, 2], [3, 4]])
np.add.reduceat(np.arange(6), np.array([0, 3]))
np.ldexp(1.0, np.arange(2))
np.partition(np.array([3, 1, 2]), np.arange(2))
np.delete(np.arange(4), np.array([1]))
np.insert(np.arange(4), np.array([1, 2]), 9)
np.unravel_index(np.array([5]), (2, 3))
np.tile([1], np.array([2]))
np.histogram([1, 2], np.arange(4))[0] << 40
rng.multinomial(np.array(5), [0.5, 0.5])
rng.binomial(np.arange(3), 0.5)
mask + mask
np.sum(np.ones((2, 2)), (0, 1))
np.diff([1, 4, 9], 2)
(np.ones(1, np.float32) * 3).itemsize, np.multiply(np.ones(1, np.float32), 3).itemsize
np.array([2**32 - 1], np.uint32) + 1
2**100 + 1
""".strip().splitlines()
CHAPTER = """
import numpy as np, mlmc_lab as ml
call = ml.Problem(ml.GBM(), ml.Call(1), engine="numpy")
mask, rng, from_the_chapter = np.arange(4) > 1, np.random.default_rng(1), np.arange(12)
"""


@pytest.mark.firefox
def test_integers_are_those_of_a_notebook(reader):
    tab, _ = reader("index")
    found, expected = {}, {}
    for case in CASES:
        code = case if "x = " in case else f"x = {case}"
        exec(CHAPTER + code, names := {})
        expected[case] = f"{np.asarray(names['x']).tolist()}\n"
        job = {"earlier": [CHAPTER], "code": f"{code}\nprint(np.asarray(x).tolist())", "number": ""}
        reply = tab.evaluate(RUN, job)
        found[case] = reply["output"] or reply["message"]
    assert found == expected


def test_numpy_itself_is_left_as_it_is(reader):
    tab, _ = reader("index")
    code = "import numpy as np\nprint(np.arange(2).dtype, eval('np.arange(2).dtype'))"
    reply = tab.evaluate(RUN, {"earlier": [], "code": code, "number": ""})
    assert reply["output"] == "int64 int32\n"
