"""The estimators. They work with any sampler, and know nothing about SDEs.

Read `multilevel.py` first: it is Algorithm 5.1 of the book. It uses `allocation.py` for the numbers
of samples, and `safeguards.py` against noisy means and variances. The other estimators are in
`standard.py`, `quasi/`, `extrapolation.py`, `randomised.py`, `multi_index.py` and `curves.py`. They
all use the loop in `run/`. The experiments in `studies/` measure rates, costs and errors.
"""
