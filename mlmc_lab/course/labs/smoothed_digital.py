"""The lab `smoothing`: the digital option's last step, as in Giles (2015) (chapter 13)."""

from collections.abc import Iterator

import numpy as np

from mlmc_lab.applications import DigitalOption
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import BLUE, RED, Axis, Panel, Series, View

from ._comparison import FIRST_SAMPLES, rate_beside_theory, take_turns, variance_panel

# For each estimator: its name in `DigitalOption`, and beta in theory.
_ESTIMATORS = {
    "conditional expectation": ("conditional", 1.5),
    "change of measure, uncentred": ("measure-uncentred", 1),
    "change of measure, centred": ("measure", 1.5),
    "splitting": ("splitting", 1.5),
}
_ASSETS = {"one asset": 1, "three assets": 3}
_COLOURS = {"plain": RED, "smoothed": BLUE}
_SIZES = np.geomspace(1e-4, 0.9, 9)
_TAIL_AXES = Axis("size δ", (5e-5, 2), True), Axis("fraction larger than δ", (1e-6, 1), True)
_NO_FORMULA = (
    "With three assets, the conditional expectation has no formula. Choose another estimator."
)


@lab(
    "The plain estimator has very few corrections that are not zero, and each is close to 1. The "
    "smoothed estimator has many small corrections, whose variance falls steadily with the level.",
    stills=["change of measure, uncentred", "splitting"],
    estimator=Menu("smoothed estimator", list(_ESTIMATORS), start="conditional expectation"),
    payoff=Menu("digital option on", list(_ASSETS), start="one asset"),
    finest=Slider("finest level L", 4, 8, start=7, step=1),
)
def smoothing(estimator: str, payoff: str, finest: int, seed: int) -> Iterator[View]:
    """How does smoothing the last step change the corrections?"""
    (name, beta), assets = _ESTIMATORS[estimator], _ASSETS[payoff]
    options, theory = {"plain": DigitalOption(smoothing="none", assets=assets)}, {"plain": 1.0}
    if name != "conditional" or assets == 1:
        options["smoothed"], theory["smoothed"] = DigitalOption(smoothing=name, assets=assets), beta
    rng, sizes = np.random.default_rng(seed), {label: np.empty(0) for label in options}
    for reports in take_turns(options, finest, 6e7 / assets, seed):
        # A report keeps only moments, so the first panel draws some corrections of its own.
        for label, report in reports.items():
            if more := int(report.samples[-1]) // 2 - len(sizes[label]):
                corrections = np.subtract(*options[label](finest, more, rng))
                sizes[label] = np.append(sizes[label], abs(corrections))
        tails = [_fractions_above(label, sizes[label]) for label in reports]
        rates = [
            f"For the {label} estimator, β is {rate_beside_theory(reports.get(label), 'beta', b)}."
            for label, b in theory.items()
        ]
        yield View(
            _count(finest, *sizes.values()) if len(options) == 2 else _NO_FORMULA,
            [
                Panel(f"The corrections on level {finest}", *_TAIL_AXES, tails),
                variance_panel(reports, _COLOURS, (1e-8, 0.1)),
            ],
            [" ".join(rates)],
        )


def _fractions_above(label: str, sizes: np.ndarray) -> Series:
    fractions = np.array([np.mean(sizes > size) for size in _SIZES])
    return Series(label, _SIZES, fractions, "joined", _COLOURS[label])


def _count(level: int, plain: np.ndarray, smoothed: np.ndarray) -> str:
    if not len(smoothed):
        return FIRST_SAMPLES
    counts = [f"{np.sum(each > _SIZES[0]):,} of {len(each):,}" for each in (plain, smoothed)]
    return (
        f"On level {level}, the correction is larger than {_SIZES[0]:g} in {counts[0]} plain "
        f"samples, and in {counts[1]} smoothed samples."
    )
