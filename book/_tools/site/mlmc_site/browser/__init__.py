"""The Python that runs in the reader's browser. It may import only NumPy and `mlmc_lab`."""
