"""Multilevel quasi-Monte Carlo: evenly spread points, shifted at random, on every level.

Read `driver.py` first: it has `mlqmc`. `levels.py` passes points to a sampler, `points.py` makes
the Sobol and lattice points, and `lattice.py` finds the lattice's generating vector.
"""
