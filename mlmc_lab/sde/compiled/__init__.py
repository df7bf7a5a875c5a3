"""The compiled engine: it traces a sampler's arithmetic, and has Numba vectorise it over paths.

Paths are computed in blocks of 256, and the position of a path in its block is called its *lane*.
A *row* is a part of the work array that holds one number for each lane. A *pass* is one loop over
the lanes, and a *kernel* is the compiled function that computes all the blocks of a batch.

Read `kernel.py` first. It runs a sampler once with the engine in `tracer.py`, which records the
arithmetic as passes. `lanes.py` translates each pass to LLVM, and `disk_cache.py` compiles the
result. A kernel calls `generator.py` for random numbers, `elementary.py`, `special.py` and
`lookup.py` for mathematical functions, and `collect.py` to sum the payoffs. `qmc_kernels.py` and
`qmc_points.py` do the same for quasi-Monte Carlo, and `normals.py` speeds up the NumPy engine.
`availability.py` says whether Numba works, and is the only file that can be imported without it.
"""
