"""Speed, as ratios within one run. `make bench` prints them."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy is loaded: a ratio is of one thread to one
