"""A small run of each part of the core."""

import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import mlmc_lab as ml
from mlmc_lab import applications
from mlmc_lab.sde.exact_call import euler_bias

MODELS = [ml.GBM(), ml.Heston(), ml.CIR(), ml.ClarkCameron(), ml.Basket()]
PAYOFFS = [
    *[ml.Call(1), ml.Put(1), ml.Digital(1), ml.Asian(1), ml.Lookback(), ml.DownAndOut(1, 0.85)],
    ml.PathPayoff(lambda path: path.max * path.stays_below(1.3) + math.erf(path.final)),
]


def means(sampler, level=2):
    fine, coarse, *_ = sampler(level, 100, np.random.default_rng(1))
    return [np.mean(fine), np.mean(coarse)]


def by_index(index, n, rng):
    z = rng.normal(1, 0.1, n)
    return lambda i, j: (1 + 4.0**-i) * (1 + 4.0**-j) * z


def paths(**options):
    erf = ml.SDE(lambda x, t: math.erfc(x), lambda x, t: 0.3 * math.erf(x), x0=1)
    for model in [*MODELS, erf]:
        for scheme in ["euler", "milstein"]:
            for coupling in ["standard", "antithetic", "independent"]:
                problem = ml.Problem(model, PAYOFFS, scheme, coupling=coupling, **options)
                yield f"{type(model).__name__} {scheme} {coupling}", means(problem)
    for name, sampler in ml.catalogue.items():
        if isinstance(sampler, ml.Problem):
            yield name, means(replace(sampler, **options).at_depth(2))
    for scheme in ["exact", "tamed"]:
        yield scheme, means(ml.Problem(ml.GBM(), PAYOFFS, scheme, **options))
    yield "simulate", ml.simulate(ml.GBM(), np.linspace(-0.1, 0.2, 8).reshape(4, 2))


def estimators(**options):
    call = ml.Problem(ml.GBM(), ml.Call(1), "milstein", **options)
    digital = ml.Problem(ml.GBM(), ml.Digital(1), "milstein", **options)
    for method in [ml.mlmc, ml.ml2r, ml.unbiased, ml.monte_carlo]:
        yield method.__name__, method(digital, eps=2e-3, seed=1, workers=4).estimate
    yield "on all cores", ml.mlmc(call, eps=2e-4, seed=2**40).estimate
    for construction in ["bridge", "pca"]:
        run = ml.mlqmc(call, eps=1e-3, seed=1, points="lattice", construction=construction)
        yield construction, run.estimate
    yield "exit time", ml.mlmc(applications.ExitTime(), eps=0.05, seed=1).estimate
    yield "mimc", ml.mimc(by_index, eps=0.02, seed=1).estimate
    yield "convergence_test", ml.convergence_test(call, levels=4, samples=2000, seed=1).beta
    yield "cost_study", ml.cost_study(call, eps=[2e-3, 1e-3], seed=1).savings
    with tempfile.TemporaryDirectory() as folder:
        ml.mlmc(call, eps=2e-3, seed=1).save(Path(folder, "run.json"))
        yield "resume", ml.load(Path(folder, "run.json"), call).resume(eps=1e-3).estimate


def exact_values():
    yield "GBM", ml.Problem(ml.GBM(), PAYOFFS[:-1]).exact
    yield "euler_bias", euler_bias(ml.GBM(), 1, 4)
    for name in ["Pool", "HestonDistribution"]:
        yield f"exact {name}", getattr(applications, name)().exact
    yield "exact catalogue", [sampler.exact for sampler in ml.catalogue.values()]
    yield "exact assets", applications.DigitalOption(assets=3, correlation=0.5).exact


def other_samplers():
    network = applications.ReactionNetwork.dimerisation()
    given = {
        "ReactionNetwork": network,
        "AdaptiveNetwork": applications.AdaptiveNetwork(network),
        "Pool": applications.Pool().diagonal,
    }
    for name in sorted(set(applications.__all__) - {"AdaptiveSteps"}):
        yield name, means(given.get(name) or getattr(applications, name)())


def everything(**options):
    with warnings.catch_warnings(action="ignore", category=ml.MLMCWarning):
        found = [*paths(**options), *estimators(**options), *exact_values(), *other_samplers()]
    return {name: np.ravel(value).tolist() for name, value in found}
