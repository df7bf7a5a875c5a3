import io
import subprocess
import sys

import matplotlib
import numba
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from mlmc_site.kernel.phone import phone_layout
from PIL import Image

import mlmc_lab as ml
from mlmc_lab.display._frames import render
from mlmc_lab.display.figures import COLOURS, panels, reference_slope, show
from mlmc_lab.display.source import show_source


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_labels_stay_inside_a_white_image(count):
    figure, axes = panels(count)
    assert axes == (figure.axes[0] if count == 1 else figure.axes)
    for ax in figure.axes:
        ax.loglog([2e-4, 9e-4], [2e-11, 6e-11])
        ax.set(title="Variance by level", xlabel=r"tolerance $\varepsilon$", ylabel="$V_l^2$")
    pixels = np.array(Image.open(io.BytesIO(render(figure).data)).convert("L"))
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255
    assert pixels.min() < 50


def test_style_is_local_to_the_figure():
    before = matplotlib.rcParams.copy()
    figure, ax = panels()
    assert [ax.plot([0, 1])[0].get_color() for _ in COLOURS] == list(COLOURS)
    render(figure)
    assert dict.__eq__(matplotlib.rcParams, before)


def test_drawing_needs_no_pyplot():
    code = (
        "import io, sys; from mlmc_lab.display.figures import panels, show;"
        "figure, _ = panels(); show(figure, 'Axes'); figure.savefig(io.BytesIO());"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_reference_slopes():
    _, ax = panels()
    power = reference_slope(ax, [0.1, 0.01], 3, -2, "power")
    level = reference_slope(ax, [1, 2, 3], 8, -1, "level", base=2)
    assert power.get_ydata() == pytest.approx([3, 300])
    assert level.get_ydata() == pytest.approx([8, 4, 2])
    assert power.get_linestyle() != level.get_linestyle()


def test_show_escapes_the_alt_text(shown):
    show(panels()[0], 'V < "h"')
    description, image = shown
    assert "V &lt; &quot;h&quot;" in description["text/html"]
    assert image.keys() == {"image/png", "text/plain"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: panels(5), "1, 2, 3 or 4"),
        (lambda: show(panels()[1], "Axes"), "must be a matplotlib Figure"),
        (lambda: show(panels()[0], " "), "alt must be"),
        (lambda: reference_slope(panels()[1], [0, 1], 1, -1), "base=2"),
        (lambda: reference_slope(panels()[1], [1], 1, -1), "two points"),
        (lambda: show_source(3), "Python source"),
        (show_source, "at least one"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_show_source_sees_through_numba(shown):
    @numba.njit
    def below(a, b):
        return a < b

    show_source(below, panels)
    assert shown[0]["text/plain"].startswith("@numba.njit\ndef below")
    assert "def panels" in shown[0]["text/plain"]
    assert "&lt;" in shown[0]["text/html"]


@pytest.mark.parametrize(("top", "minor_ticks"), [(30, True), (1e6, False)])
def test_only_a_short_log_axis_has_minor_ticks(top, minor_ticks):
    _, ax = panels()
    ax.loglog([1, top], [1, top])
    assert [len(axis.get_minorticklocs()) > 0 for axis in (ax.xaxis, ax.yaxis)] == [minor_ticks] * 2


@pytest.mark.parametrize(
    ("ticks", "labels"),
    [([1e-12, 10], ["10⁻¹²", "10¹"]), ([1e-3, 2e-3], ["10⁻³", "2×10⁻³"])],
)
def test_log_labels_are_plain_text(ticks, labels):
    _, ax = panels()
    ax.loglog(ticks, ticks)
    ax.set_xticks(ticks)
    assert [label.get_text() for label in ax.get_xticklabels()] == labels


def test_a_quick_frame_has_the_same_pixels():
    figure, ax = panels()
    ax.plot([0, 1, 4])
    figure.set_layout_engine("none")
    small, quick = (render(figure, quick=quick).data for quick in (False, True))
    assert small != quick
    assert Image.open(io.BytesIO(small)).tobytes() == Image.open(io.BytesIO(quick)).tobytes()


def test_a_figure_for_a_phone_is_a_copy_in_one_column_with_nothing_lost():
    figure, axes = panels(3, sharey=True)
    for k, ax in enumerate(axes):
        ax.plot([0, 1], [k, 1], label=f"a long name for curve {k}")
        ax.set_title(r"a title that is far too long for $a + b = c$ the screen of a phone")
    axes[0].set_ylabel("shared")
    figure.legend(loc="outside lower center", ncols=3)
    axes[0].plot([0, 1], [0, 0], label="not in the legend")
    narrow = phone_layout(figure)
    narrow.canvas.draw()
    assert len({round(ax.get_position().x0, 3) for ax in narrow.axes}) == 1
    assert [ax.get_ylabel() for ax in narrow.axes] == ["shared"] * 3
    drawn = narrow.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= narrow.get_figwidth() < 4
    assert len(narrow.legends) == len(figure.legends) == 1 and axes[1].get_ylabel() == ""
    assert len(narrow.legends[0].get_texts()) == 3


def test_on_a_phone_a_lone_panel_keeps_its_width_and_its_legend_goes_below():
    figure, ax = panels()
    ax.plot([0, 1], [0, 1], label="a long name for the only curve")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    narrow = phone_layout(figure)
    narrow.canvas.draw()
    (panel,), (legend,) = narrow.axes, narrow.legends
    assert panel.get_position().width > 0.8 and ax.get_legend() is not None
    assert legend.get_window_extent().y1 <= panel.get_tightbbox().y0


def test_ticks_stand_at_the_given_values_and_nowhere_else():
    _, ax = panels()
    ax.loglog([2e-4, 1e-3], [1, 2])
    ml.ticks_at(ax, np.array([2e-4, 1e-3]))
    assert [label.get_text() for label in ax.get_xticklabels(which="both")] == ["2e-4", "1e-3"]


@pytest.mark.parametrize("refinement", [2, 4])
def test_a_fit_runs_through_its_data_and_a_given_slope_above_them(refinement):
    problem = ml.Problem(ml.GBM(), ml.Call(1), refinement=refinement, engine="numpy")
    report = ml.convergence_test(problem, 3, 20_000, seed=1).refit(2)
    for beta, lift in [(None, 1), (report.beta, 2.5)]:
        (ax,) = ml.plot(report, panels="variances", beta=beta).axes
        (line,) = [line for line in ax.lines if line.get_gid() == "reference-slope"]
        x, y = line.get_data()
        assert line.get_label().startswith("fit") == (x[0] > 1) == (beta is None)
        heights = np.exp(np.interp([2, 3], x, np.log(y)))
        assert heights == pytest.approx(lift * report.variances[2:])


def test_the_legend_is_clear_of_corrections_that_drop_at_once():
    def sampler(level, n, rng):
        coarse, noise = rng.normal(size=(2, n))
        return coarse + 1e-4 * noise, coarse

    figure = ml.plot(ml.convergence_test(sampler, 6, 1000, seed=1, warn=False))
    FigureCanvasAgg(figure).draw()
    for ax in figure.axes[:2]:
        points = ax.transData.transform(np.concatenate([line.get_xydata() for line in ax.lines]))
        assert not ax.get_legend().get_window_extent().count_contains(points)


@pytest.fixture(scope="module")
def compared():
    problems = {
        scheme: ml.Problem(ml.GBM(), ml.Call(1), scheme, engine="numpy")
        for scheme in ("euler", "milstein")
    }
    reports = {name: ml.convergence_test(p, 4, 5000, seed=1) for name, p in problems.items()}
    return reports, {"milstein": ml.cost_study(problems["milstein"], [2e-3, 8e-3, 4e-3], seed=1)}


def test_a_dict_of_reports_has_a_curve_for_each_name_in_each_panel(compared):
    reports, _ = compared
    figure = ml.plot(reports)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(reports)
    for ax, quantity in zip(figure.axes, ["variances", "means", "kurtosis"], strict=True):
        for line, report in zip(ax.lines, reports.values(), strict=True):
            assert list(line.get_xdata()) == [1, 2, 3, 4]
            assert list(line.get_ydata()) == list(abs(getattr(report, quantity))[1:])
    phone_layout(figure).canvas.draw()


def test_a_name_has_one_colour_in_the_reports_the_studies_and_the_legend(compared):
    figure = ml.plot(*compared, panels=["variances", "cost"])
    (_, variances), (cost,) = (ax.lines for ax in figure.axes)
    lines = variances, cost, figure.legends[0].legend_handles[1]
    assert {line.get_color() for line in lines} == {COLOURS[1]}
    study = compared[1]["milstein"]
    expected = sorted(zip(study.eps, study.eps**2 * study.costs, strict=True))
    assert np.array_equal(cost.get_xydata(), expected)


def test_the_first_reference_line_goes_above_the_curves_and_the_second_below(compared):
    (ax,) = ml.plot(compared[0], panels="variances", beta=[1, 2]).axes
    euler, milstein, first, second = (line.get_ydata() for line in ax.lines)
    assert first[-1] >= 2 * euler[-1] > milstein[-1] >= 2 * second[-1]
    assert (first[0] / first[-1], second[0] / second[-1]) == pytest.approx((4, 16))  # levels 2 to 4


def test_corrections_that_are_all_zero_can_be_compared(compared):
    def exact(level, n, rng):
        return (rng.normal(size=n),) * 2

    zero = ml.convergence_test(exact, 4, 100, seed=1, warn=False)
    render(ml.plot({"exact": zero}, beta=1))
    figure = ml.plot(compared[0] | {"exact": zero}, alpha=1, beta=[1, 2])
    assert len(figure.axes[0].get_legend().get_texts()) == 2


def test_what_cannot_be_compared_is_explained(compared):
    reports, studies = compared
    for results, message in [
        ([{}], "an empty dict"),
        ([reports | studies], "got CostStudy, Report"),
        (reports.values(), "give a dict"),
        ([reports, reports["euler"]], "at most one each"),
    ]:
        with pytest.raises(TypeError, match=message):
            ml.plot(*results)
