"""The time-stepping loop, which advances the paths of one level. Read `stepper.py` first.

- `stepper.py`: the loop over the coupled fine, coarse and antithetic paths.
- `one_step.py`: one step of one path, and the payoffs at its end.
- `couplings.py`: the increments of the coupled paths over one coarse step.
- `unit_cube.py`: the payoffs as functions of quasi-random points.
- `enumeration.py`: exact sums on level 0, for binomial noise.
- `time_scales.py`: finds the levels whose steps are too long for the model.
- `auto_steps.py`: the choice that `steps="auto"` makes.
"""
