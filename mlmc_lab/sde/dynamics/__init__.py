"""The objects that a scheme works with. Read `system.py` first.

- `system.py`: any model in one standard form, with the drift `a` and the diffusion `b`.
- `diffusion.py`: the matrix b at one state, and its products and derivatives.
- `noise.py`: Brownian increments and Lévy areas.
- `engine.py`: the source of random numbers and loops, and its NumPy version.
- `grid.py`: the time grid.
- `implicit.py`: Newton's method for the implicit scheme.
"""
