"""Experiments on a sampler or an estimator: convergence rates, costs and true errors.

Read `convergence.py` first: it has `convergence_test`. `rmse.py` has `rmse_check`, and `cost.py`
has `cost_study`, which compares with the cost of standard Monte Carlo from `baseline.py`.
"""
