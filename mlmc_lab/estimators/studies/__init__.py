"""Experiments on a sampler or an estimator: convergence rates, costs and true errors."""
