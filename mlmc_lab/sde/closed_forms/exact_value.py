"""Chooses the closed form for a model and a payoff."""

from dataclasses import asdict
from typing import Any

from mlmc_lab.sde import closed_forms as forms
from mlmc_lab.sde.models import CIR, GBM, Basket, ClarkCameron, Heston, Model
from mlmc_lab.sde.payoffs.named import Asian, Call, Digital, DownAndOut, Lookback, Put, Steps

_FORMS: dict[tuple[type, type], Any] = {
    (GBM, Call): forms.gbm_call,
    (GBM, Put): forms.gbm_put,
    (GBM, Digital): forms.gbm_digital,
    (GBM, Asian): forms.gbm_asian,
    (GBM, Lookback): forms.gbm_lookback,
    (GBM, DownAndOut): forms.gbm_down_and_out,
    (Heston, Call): forms.heston_call,
    (CIR, Call): forms.cir_call,
    (ClarkCameron, Call): forms.clark_cameron_call,
    (ClarkCameron, Digital): forms.clark_cameron_digital,
    (ClarkCameron, Lookback): lambda x1, x2, T: forms.clark_cameron_lookback(x1=x1, T=T),
    (ClarkCameron, DownAndOut): forms.clark_cameron_barrier,
    (Basket, Call): forms.basket_call,
}


def exact_value(model: Model, payoff: Any) -> float | None:
    """The true value of the payoff under the model, or None if no closed form is known."""
    if isinstance(payoff, Steps):
        digitals = [(exact_value(model, Digital(at)), height) for at, height in payoff.jumps]
        known = [value * height for value, height in digitals if value is not None]
        return sum(known) if len(known) == len(digitals) else None
    form = _FORMS.get((type(model), type(payoff)))
    if form is None:
        return None
    parameters: Any = model
    return form(**asdict(parameters), **asdict(payoff))
