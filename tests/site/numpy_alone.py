"""Import this first, to make Python as poor as it is in a browser.

That is NumPy alone, no threads, and 32-bit integers from `np.arange` and `np.array`.
"""

import sys
import threading
from collections import Counter

import numpy as np

ABSENT = {
    *["scipy", "numba", "matplotlib", "ipywidgets"],
    *["cloudpickle", "platformdirs", "tqdm", "IPython"],
}
asked_for = Counter()


class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in ABSENT:
            asked_for[name] += 1
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def refuse(thread):
    raise RuntimeError("can't start new thread")


def narrowed(make):
    def narrow(*args, **options):
        made = make(*args, **options)
        typed = "dtype" in options or any(isinstance(a, type) or hasattr(a, "dtype") for a in args)
        if typed or made.dtype != np.int64 or np.any(made != made.astype(np.int32)):
            return made
        return made.astype(np.int32)

    return narrow


np.arange, np.array = narrowed(np.arange), narrowed(np.array)
sys.meta_path.insert(0, Absent())
threading.Thread.start = refuse
