"""The loop that all the estimators use, and the checks that it makes.

Read `method.py`, `loop.py` and `levels.py` first. They say what an estimator must provide, how it
is run, and how variances and the bias are estimated. `goal.py`, `state.py`, `results.py` and
`saving.py` hold a run's arguments, state and result, and `pilot.py` plans its first samples.

The rest are checks. `diagnosis.py` and `findings.py` look for faults in the samples. `steering.py`
makes a run sample finer levels (`look_ahead.py`, `evidence.py`) or skip coarse ones (`start.py`).
"""
