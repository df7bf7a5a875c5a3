"""How samples are drawn. The estimators decide how many to draw, and this folder draws them.

Read `contract.py` first: it says what a sampler is. `moments.py` reduces samples to a `Tally`,
`hierarchy.py` draws one batch of a level, `streams.py` seeds it, and `workers.py` runs batches in
parallel. `sample_log.py` keeps the tallies of one run, and `errors.py` has the errors and warnings.
`sums.py`, `curve_levels.py`, `multi_index_levels.py` and `depth.py` handle other kinds of sampler.
"""

from mlmc_lab.sampling.contract import BuiltInSampler, LevelCost, Sampler
from mlmc_lab.sampling.errors import MAX_COST
from mlmc_lab.sampling.hierarchy import Batch, Hierarchy, IndependentLevels, hierarchy_of
from mlmc_lab.sampling.moments import Moments, Tally
from mlmc_lab.sampling.progress import Progress
from mlmc_lab.sampling.streams import child_seed, clean_seed
from mlmc_lab.sampling.workers import ExecutionOptions, Workers
