"""The picture of a multi-index run: a tile for each index, shaded by its number of samples."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from mlmc_lab.estimators.run.results import Result


def draw_indices(ax: Axes, result: Result) -> None:
    """Draw the first two directions. The samples are summed over any further directions."""
    i, j, *_ = *result.levels.T, np.zeros(len(result.levels), dtype=int)
    samples = np.zeros((j.max() + 1, i.max() + 1))
    np.add.at(samples, (j, i), result.samples)
    edges = (np.arange(size + 1) - 0.5 for size in samples.shape[::-1])
    tiles = ax.pcolormesh(
        *edges, np.ma.masked_equal(samples, 0), norm=LogNorm(), edgecolor="white", lw=0.5
    )
    summed = ", over the other directions" * (result.levels.shape[1] > 2)
    ax.figure.colorbar(tiles, ax=ax, label=f"samples{summed}").ax.tick_params(labelsize=9)
    ax.set(xlabel="first level, $i$", ylabel="second level, $j$", aspect="equal")
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
