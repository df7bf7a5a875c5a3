"""`python -m mlmc_lab`, for where the `mlmc-lab` command is not on the PATH."""

import sys

from mlmc_lab.cli import main

if __name__ == "__main__":
    sys.exit(main())
