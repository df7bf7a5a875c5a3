"""Extra checks in the kernel of an edited chapter. `meddling.py` installs them in a first cell.

`test_playing.py` checks that both take effect, so they cannot be disconnected unnoticed.
"""

import numpy as np

from mlmc_lab import _mode
from mlmc_lab.display import _frames, explorer
from mlmc_lab.display.live.lab import Lab


def install():
    _mode.reduce_garbage_collection()
    call_before(_frames, "_rasterise", report_data_out_of_view)
    call_before(explorer, "_show_widgets", draw_both_ends)
    Lab.show = lambda lab, **values: None  # a lab takes seconds, and no edit can reach it


def call_before(module, name, check):
    """Raises AttributeError if the module no longer has that function."""
    original = getattr(module, name)

    def checked(argument):
        check(argument)
        return original(argument)

    setattr(module, name, checked)


def report_data_out_of_view(figure):
    for ax in figure.axes:
        lines = [line for line in ax.lines if line.get_transform() is ax.transData]
        data = [line.get_xydata() for line in lines if line.get_gid() != "reference-slope"]
        points = np.concatenate([np.empty((0, 2)), *data])
        points = points[np.isfinite(points).all(axis=1)]
        for k, scale in enumerate([ax.get_xscale(), ax.get_yscale()]):
            points = points[(points[:, k] > 0) | (scale != "log")]
        low, high = np.transpose([ax.get_xbound(), ax.get_ybound()])
        seen = ((low <= points) & (points <= high)).all(axis=1)
        if seen.size and seen.mean() < 0.75:
            print(f"OUT OF VIEW: {1 - seen.mean():.0%} of {ax.get_ylabel()!r}")


def draw_both_ends(shown):
    shown.frame(tuple(0 for _ in shown.controls))
    shown.frame(tuple(len(control.values) - 1 for control in shown.controls.values()))
