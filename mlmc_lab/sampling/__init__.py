"""How samples are drawn: the contract, batches, moments, streams and workers. No method is here."""

from mlmc_lab.sampling.contract import BuiltInSampler, LevelCost, Sampler
from mlmc_lab.sampling.errors import MAX_COST
from mlmc_lab.sampling.hierarchy import Batch, Hierarchy, IndependentLevels, hierarchy_of
from mlmc_lab.sampling.moments import Moments, Tally
from mlmc_lab.sampling.progress import Progress
from mlmc_lab.sampling.streams import child_seed, clean_seed
from mlmc_lab.sampling.workers import ExecutionOptions, Workers
