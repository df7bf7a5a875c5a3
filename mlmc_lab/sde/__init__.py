"""Level samplers for stochastic differential equations.

Read `problem.py` first. A `Problem` combines a model (`models.py`), a scheme (`schemes.py`) and a
payoff (`payoffs/`), and passes them to the time-stepping loop (`stepping/`).

- `dynamics/`: the objects that a scheme works with.
- `arithmetic.py`: the types `Value` and `State`, which all the formulas use.
- `simulation.py`: `simulate`, which returns whole paths.
- `constructions.py`: ways to build a Brownian path, for quasi-Monte Carlo.
- `closed_forms/` and `exact_call.py`: exact values to compare estimates with.
- `user_functions/`: how a function that is written for one path is evaluated on many.
- `compiled/`: the Numba engine.

Each formula is written once, as plain arithmetic on the values of one path. The NumPy engine runs
it on arrays of paths. The compiled engine runs it once on symbols, and compiles the operations.
"""
