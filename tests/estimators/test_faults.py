"""Bad input, broken samplers and awkward problems: each gets a right answer or a clear message."""

import warnings

import numpy as np
import pytest

import mlmc_lab as ml

CALL = ml.Problem(ml.GBM(), ml.Call(1))


@pytest.mark.parametrize("eps", [0, -1e-3, np.nan, np.inf, "0.01", True, [0.01], 1j])
@pytest.mark.parametrize("estimator", [ml.mlmc, ml.monte_carlo, ml.rmse_check])
def test_a_bad_tolerance_is_named(estimator, eps):
    with pytest.raises((TypeError, ValueError), match="eps must be a positive number, got"):
        estimator(CALL, eps)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ml.GBM(sigma=-0.2), "sigma must be zero or a positive number, got -0.2"),
        (lambda: ml.Heston(rho=1.5), "rho must be a number from -1 to 1"),
        (lambda: ml.Call("100"), "strike must be a finite number"),
        (
            lambda: ml.Problem(ml.GBM(), ml.Call(1), "milstien"),
            "'euler', 'milstein', 'exact'.*mean",
        ),
        (lambda: ml.Problem(ml.CIR(), ml.Call(1), "exact"), "'exact' is for GBM"),
        (lambda: ml.Problem(ml.GBM, ml.Call(1)), "model must be GBM"),
        (lambda: ml.Problem(ml.GBM(), ml.Lookback), r"payoff must be .*Lookback\(\)"),
        (lambda: ml.Problem(ml.GBM(), ml.Call(1), refinement=1), "refinement must be"),
        (lambda: ml.Problem(ml.GBM(), ml.Call(1), engine="gpu"), "engine must be one of"),
        (lambda: ml.Problem(ml.GBM(), ml.Call(1), estimator="bridge"), "'best', 'naive'"),
        (lambda: ml.Problem(ml.GBM(), ml.Call(1), "milstein", areas="subsampled"), "no Lévy"),
        (lambda: ml.Problem(ml.GBM(), ml.Call(1), enumerated=True), "need noise='binomial'"),
        (lambda: ml.catalogue["gbm-call"], "'gbm-call-euler'.*got 'gbm-call'"),
        (lambda: ml.mlmc("gbm-call-euler", 0.1), r"pass catalogue\['gbm-call-euler'\]"),
        (lambda: ml.mlmc(lambda l, N: [0, 0], 0.1), r"from_sums\(f\)"),
        (lambda: ml.mlmc(CALL), "either eps.*or budget"),
        (lambda: ml.mlmc(CALL, 0.1, budget=1e6), "either eps.*or budget"),
        (lambda: ml.mlmc(CALL, budget=5), "budget must be at least 70"),
        (lambda: ml.mlmc(CALL, 0.1, seed=-1), "seed must be a whole number"),
        (lambda: ml.mlmc(CALL, 0.1, workers=0), "workers must be"),
        (lambda: ml.mlmc(CALL, 0.1, executor=4), "executor must be"),
        (lambda: ml.mlmc(CALL, 0.1, cost=lambda l: l), r"cost\(0\) must be a positive"),
        (lambda: ml.convergence_test(CALL, 3, [10, 10]), "a count for each level"),
        (lambda: ml.convergence_test(CALL, 2.5), "levels must be a whole number"),
    ],
)
def test_a_bad_argument_is_named_with_its_choices(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()


def test_loose_forms_of_arguments_give_the_same_result():
    clean = ml.Problem(ml.GBM(100.0, 0.0, 0.25, 1.0), ml.Call(100.0), "milstein", 2)
    model = ml.GBM(100, np.int64(0), np.float32(0.25), np.array(1))
    loose = ml.Problem(model, ml.Call(np.int32(100)), " Milstein", np.float64(2), "NUMBA")
    assert ml.mlmc(loose, 1, seed=np.int64(1)).estimate == ml.mlmc(clean, 1.0, seed=1).estimate


@pytest.mark.parametrize(
    "form",
    [
        lambda fine, coarse: (fine, coarse),
        lambda fine, coarse: [fine.tolist(), coarse.tolist()],
        lambda fine, coarse: (fine.astype(np.uint8), coarse.astype(np.uint8)),
        lambda fine, coarse: np.array([fine, coarse], dtype=np.float32),
    ],
)
def test_booleans_lists_and_ints_are_numbers(euler_call, form):
    def run(form):
        digital = lambda l, n, rng: form(*(p > 0 for p in euler_call(l, n, rng)))  # noqa: E731
        return ml.mlmc(digital, 0.02, seed=1).estimate

    assert run(form) == run(lambda fine, coarse: (1.0 * fine, 1.0 * coarse))


def test_coarse_is_ignored_on_level_zero(euler_call):
    def sampler(level, n, rng):
        fine, coarse = euler_call(level, n, rng)
        return fine, coarse if level else None

    assert ml.mlmc(sampler, 0.01, seed=1).estimate == ml.mlmc(euler_call, 0.01, seed=1).estimate


@pytest.mark.parametrize(
    ("returns", "came"),
    [
        (lambda n: None, "returned None"),
        (lambda n: np.ones(n), r"one array of shape \(1000,\)"),
        (lambda n: (np.ones((n, 1)), np.ones(n)), r"shape \(1000, 1\).* for fine"),
        (lambda n: (np.ones(n), np.ones(n - 1)), r"level 1.*shape \(999,\).* for coarse"),
        (lambda n: (1.0, 1.0), "returned 1.0 for fine"),
        (lambda n: (["a"] * n, np.ones(n)), "list of length 1000"),
        (lambda n: (np.ones(n) * 1j, np.ones(n)), "complex"),
        (lambda n: (np.ones(n),) * 3, "tuple of length 3"),
    ],
)
def test_a_broken_contract_is_stated_with_what_came(returns, came):
    with pytest.raises(ml.SamplerError, match=came + r".*returns \(fine, coarse\)"):
        ml.mlmc(lambda level, n, rng: returns(n), 0.1)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda level, n, rng: (1e9 + rng.standard_normal(n),) * 2,
        ml.Problem(ml.SDE(lambda x, t: 0, lambda x, t: 1, 0), lambda x: 1e9 + x),
    ],
)
def test_a_huge_mean_does_not_cancel_the_variance(sampler):
    report = ml.convergence_test(sampler, 2, 100_000, seed=1)
    assert report.fine_variances == pytest.approx(1, abs=4 * np.sqrt(2 / 100_000))
    assert report.kurtosis[0] == pytest.approx(3, abs=4 * np.sqrt(24 / 100_000))


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize(
    "payoff", [ml.Call(1), ml.Asian(1), ml.Lookback(), ml.Digital(1), ml.DownAndOut(1, 0.85)]
)
def test_zero_volatility_gives_the_deterministic_answer(payoff, engine):
    problem = ml.Problem(ml.GBM(sigma=0), payoff, "milstein", engine=engine)
    result = ml.mlmc(problem, 1e-4, seed=1)
    assert result.converged and result.standard_error == 0
    assert abs(result.estimate - problem.exact) <= 1e-4
    assert "nan" not in repr(ml.convergence_test(problem, 4, 100, seed=1))


def test_a_constant_level_zero_is_no_trouble():
    problem = ml.catalogue["gbm-digital-milstein"]
    result = ml.mlmc(problem, 1e-3, seed=1)
    assert result.variances[0] == 0 and abs(result.estimate - problem.exact) < 4e-3


@pytest.mark.parametrize(
    "sampler",
    [
        lambda level, n, rng: (0.104505835722 + 0.15 * rng.standard_normal(n),) * 2,
        ml.Problem(ml.GBM(), ml.Call(1), "exact"),
    ],
)
def test_corrections_that_are_zero_or_rounding_noise(sampler):
    result = ml.mlmc(sampler, 1e-3, seed=1)
    assert len(result.levels) == 3 and abs(result.estimate - 0.104505835722) < 4e-3
    report = ml.convergence_test(sampler, 6, 2000, seed=1)
    assert (report.alpha, report.beta, report.gamma) == pytest.approx((np.inf, np.inf, 1))
    assert len(ml.plot(report).axes) == 4


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("refinement", [2, 4])
def test_a_scheme_that_blows_up_is_reported_with_a_remedy(engine, refinement):
    cubic = ml.SDE(lambda x, t: -(x**3), lambda x, t: 1, 10)
    with pytest.raises(ml.SamplerError, match=r"Level \d .*infinite.*never dropped.*tamed"):
        ml.mlmc(ml.Problem(cubic, lambda x: x, "euler", refinement, engine, steps=1), 0.01, seed=1)
    with pytest.raises(ml.SamplerError, match=r"Level \d .*NaN"):  # an indicator cannot hide it
        ml.convergence_test(ml.Problem(cubic, ml.Digital(0), engine=engine), 4, 100, seed=1)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_is_never_dropped(euler_call, bad):
    def sampler(level, n, rng):
        fine, coarse = euler_call(level, n, rng)
        coarse[-1] = bad if level == 2 else coarse[-1]
        return fine, coarse

    with pytest.raises(ml.SamplerError, match="Level 2"):
        ml.mlmc(sampler, 0.01, seed=1)


@pytest.mark.parametrize(
    ("scheme", "strike", "eps", "repeats"),
    [("euler", 2, 1e-4, 30), ("milstein", 2, 1e-4, 30), ("euler", 2.2, 2e-5, 10)],
)
def test_a_pilot_of_zeros_leads_to_more_samples(scheme, strike, eps, repeats):
    problem = ml.Problem(ml.GBM(), ml.Digital(strike), scheme, estimator="naive")
    check = ml.rmse_check(problem, eps, repeats=repeats, seed=1)
    assert check.rmse < 1.15 * check.eps + 3 * check.rmse_error
    assert min(result.estimate for result in check.results) > 0


@pytest.mark.parametrize("estimator", [ml.mlmc, ml.monte_carlo])
def test_nothing_but_zeros_is_never_a_confident_zero(estimator):
    with pytest.warns(ml.MLMCWarning, match="exactly zero"):
        result = estimator(ml.Problem(ml.GBM(), ml.Digital(10)), 1e-3, seed=1)
    assert not result.converged


@pytest.mark.parametrize(
    "mean",
    [
        lambda l: (-0.5) ** l,
        lambda l: 2.0**-l * (l % 2),
        lambda l: 2.0**-l * (1 - l % 2),
        lambda l: 2.0 ** (-l / 2) * (l % 2),
        *(lambda l, c=c: 2.0**-l - c * 4.0**-l for c in (4, 8, 11.3, 16, 23)),
    ],
)
def test_means_that_change_sign_or_vanish_do_not_stop_the_run(toy, mean):
    sampler = toy(mean, lambda l: 0.01 * 2.0**-l)
    for eps in np.geomspace(0.005, 0.5, 25):
        result = ml.mlmc(sampler, eps, seed=1)
        bias = sampler.exact - sum(map(mean, result.levels))
        assert np.hypot(bias, result.standard_error) <= eps


@pytest.mark.parametrize(
    ("means", "spread"),
    [
        ([0, 2.9, 1.2, 1.1, 0.9, 0.5], lambda l: 110 * 2.0 ** (1 - l) * (l > 0)),  # a plateau
        ([0, 0.6, -0.7, -0.6, -0.4], lambda l: 36 * 2 ** (0.6 * (1 - l)) if l else 100),
    ],
)
def test_means_that_noise_makes_look_small_do_not_stop_the_run(toy, means, spread):
    last = len(means) - 1
    sampler = toy(lambda l: means[l] if l <= last else means[last] * 2.0 ** (last - l), spread)
    assert ml.rmse_check(sampler, 1.0, seed=1).rmse <= 1.15


def test_reaching_the_level_cap_is_not_convergence(toy):
    with pytest.warns(ml.MLMCWarning, match="max_level=3 was reached") as caught:
        result = ml.mlmc(toy(), 0.01, seed=1, max_level=3)
    assert caught[0].filename == __file__
    assert not result.converged and "NOT CONVERGED" in repr(result)
    assert result.rmse == pytest.approx(2.0**-3, rel=0.3)
    assert result.resume(max_level=12).converged


def test_a_coarse_payoff_with_the_wrong_mean_is_caught():
    def sampler(level, n, rng):  # the coarse increment has lost half its variance
        h = 2.0**-level
        dW = np.sqrt(h) * rng.standard_normal((2**level, n))
        fine = np.prod(1 + 0.2 * dW, axis=0)
        coarse = np.prod(1 + 0.2 * (dW[::2] + dW[1::2]) / np.sqrt(2), axis=0) if level else fine
        return np.maximum(fine - 1, 0), np.maximum(coarse - 1, 0)

    with pytest.warns(ml.MLMCWarning) as caught:
        ml.convergence_test(sampler, 3, 10_000, seed=1)
    assert "does not telescope" in str(caught[0].message)


@pytest.mark.parametrize(
    ("problem", "meaning"),
    [
        (ml.Problem(ml.GBM(), ml.Call(1), coupling="independent"), "look uncoupled"),
        (ml.Problem(ml.GBM(), ml.Digital(1), "milstein", estimator="naive"), "kurtosis.*smoothed"),
    ],
)
def test_the_convergence_test_says_what_is_wrong(problem, meaning):
    with pytest.warns(ml.MLMCWarning, match=meaning):
        report = ml.convergence_test(problem, 5, 100_000, seed=1)
    with warnings.catch_warnings(action="error"):
        assert ml.convergence_test(problem, 5, 100_000, seed=1, warn=False).warnings
    assert len(report.warnings) == 1


@pytest.mark.parametrize(
    "attempt",
    [
        lambda sampler: ml.mlmc(sampler, 1e-10),
        lambda sampler: ml.mlmc(sampler, 1e-300),
        lambda sampler: ml.mlmc(sampler, budget=1e15),
        lambda sampler: ml.cost_study(sampler, [1e-4, 1e-10]),
        lambda sampler: ml.convergence_test(sampler, levels=40),
        lambda sampler: ml.convergence_test(sampler, levels=10**9),
        lambda sampler: ml.monte_carlo(sampler, level=40, samples=100),
        lambda sampler: ml.monte_carlo(sampler, 1e-10, level=2),
    ],
)
def test_a_hopeless_run_is_refused_after_a_pilot_at_most(euler_call, attempt):
    drawn = []

    def counted(level, n, rng):
        drawn.append(n * 2**level)
        return euler_call(level, n, rng)

    with pytest.raises(ml.CostLimitError, match=r"at least \S+ steps.*limit with max_cost="):
        attempt(counted)
    assert sum(drawn) <= 7000


def test_a_refused_run_keeps_its_samples(euler_call):
    with pytest.raises(ml.CostLimitError) as refusal:
        ml.mlmc(euler_call, 1e-3, seed=1, max_cost=1e4)
    resumed = refusal.value.result.resume(max_cost=np.inf)
    assert resumed.estimate == ml.mlmc(euler_call, 1e-3, seed=1).estimate


def test_negative_and_zero_means_are_drawn_on_a_log_plot(toy):
    sampler = toy(lambda l: (-0.5) ** l * (l != 3), lambda l: float(l != 3) * 4.0**-l)
    (ax,) = ml.plot(ml.convergence_test(sampler, 5, 1000, seed=1), panels="means").axes
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    levels, sizes = lines[r"$P_\ell - P_{\ell-1}$"]
    assert list(levels) == [1, 2, 3, 4, 5] and min(sizes) > ax.get_ylim()[0] > 0
    assert (list(lines["negative"][0]), list(lines["zero"][0])) == ([1, 5], [3])


def test_the_remedy_for_an_unstable_scheme_works():
    stiff = ml.SDE(lambda x, t: -50 * x, lambda x, t: 1, 1)
    with pytest.raises(ml.SamplerError, match="steps=64"):
        ml.mlmc(ml.Problem(stiff, lambda x: x * x, engine="numpy", steps=1), 1e-3, seed=1)
    result = ml.mlmc(ml.Problem(stiff, lambda x: x * x, engine="numpy", steps=64), 1e-3, seed=1)
    assert abs(result.estimate - 1 / 100) < 4e-3


def test_min_level_reaches_what_the_first_levels_cannot_see(toy):
    sampler = toy(lambda l: float(l == 9), lambda l: 0.1 * 4.0**-l)  # beyond the reach of the look
    assert abs(ml.mlmc(sampler, 0.01, seed=1).estimate) < 0.04
    assert abs(ml.mlmc(sampler, 0.01, seed=1, min_level=9).estimate - 1) < 0.04


def test_one_random_number_for_all_the_paths_is_caught():
    with pytest.raises(ml.SamplerError, match="size=n"):
        ml.mlmc(lambda l, n, rng: (np.full(n, 5.0) + rng.normal(),) * 2, 0.1, seed=1)


def test_a_sampler_that_seeds_the_global_generator_is_caught():
    def sampler(level, n, rng):
        np.random.seed(42)  # noqa: NPY002
        return (np.random.randn(n),) * 2  # noqa: NPY002

    with pytest.raises(ml.SamplerError, match="same random numbers"):
        ml.mlmc(sampler, 0.005, seed=1)


def test_the_cost_of_one_sample_in_place_of_the_total_is_caught(euler_call):
    with pytest.raises(ml.SamplerError, match="total for all its samples"):
        ml.mlmc(lambda l, n, rng: (*euler_call(l, n, rng), 2**l), 1e-3, seed=1)


def test_corrections_too_rare_to_show_on_the_finest_level_still_draw_a_warning():
    naive = ml.Problem(ml.GBM(), ml.Digital(1), "milstein", estimator="naive")
    report = ml.convergence_test(naive, 5, [50_000] * 5 + [2], seed=1, warn=False)
    assert report.variances[5] == 0
    assert any("kurtosis on level 4" in warning for warning in report.warnings)
