"""Exact values of options, against which the estimators can be tested.

- Geometric Brownian motion: `gbm_call`, `gbm_put`, `gbm_digital`, `gbm_asian`, `gbm_lookback` and
  `gbm_down_and_out`.
- The Clark-Cameron model: `clark_cameron_call`, `clark_cameron_digital`, `clark_cameron_lookback`,
  `clark_cameron_barrier` and `clark_cameron_cosine`.
- Other models: `heston_call`, `cir_call` and `basket_call`.

Each function takes keyword arguments, which have the names of the model's and the payoff's
parameters. It returns a float, discounted if the model has an interest rate. If its numerical
method cannot reach an accuracy of 1e-7 times the initial value, it raises `ValueError`.
`Problem.exact` chooses the right function for a model and a payoff.
"""

from .basket import basket_call
from .cir import cir_call
from .clark_cameron import (
    clark_cameron_barrier,
    clark_cameron_call,
    clark_cameron_cosine,
    clark_cameron_digital,
    clark_cameron_lookback,
)
from .gbm import gbm_asian, gbm_call, gbm_digital, gbm_down_and_out, gbm_lookback, gbm_put
from .heston import heston_call

__all__ = [
    "basket_call",
    "cir_call",
    "clark_cameron_barrier",
    "clark_cameron_call",
    "clark_cameron_cosine",
    "clark_cameron_digital",
    "clark_cameron_lookback",
    "gbm_asian",
    "gbm_call",
    "gbm_digital",
    "gbm_down_and_out",
    "gbm_lookback",
    "gbm_put",
    "heston_call",
]
