"""The environment of the kernels that nbval starts."""

import os

from mlmc_lab import _mode

os.environ[_mode.STRICT] = "1"
os.environ["MLMC_LAB_PROGRESS"] = "0"  # nbval compares outputs, and a bar depends on the machine
