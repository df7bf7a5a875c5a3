import base64
import io

import numpy as np
import pytest
from PIL import Image

from mlmc_lab.display._controls import Control
from mlmc_lab.display.explorer import explore
from mlmc_lab.display.figures import panels


def recorder():
    calls = []

    def draw(**values):
        calls.append(tuple(values.values()))
        if values.get("level") == 13:
            raise ArithmeticError("<unlucky>")
        figure, ax = panels(height=1)
        ax.set_title(str(values))
        return figure

    return draw, calls


@pytest.mark.parametrize(
    ("control", "texts", "is_slider"),
    [
        (Control(np.arange(2)), ["0", "1"], True),
        (Control([1e-3, 2.5e-4, 1e-4]), ["1e-3", "2.5e-4", "1e-4"], True),
        (Control([0.05, 0.1 + 0.2]), ["0.05", "0.3"], True),
        (Control([100, 10**6]), ["100", "1,000,000"], True),
        (Control([1, 2], format=".1f"), ["1.0", "2.0"], True),
        (Control([1, 2], format="{} paths"), ["1 paths", "2 paths"], True),
        (Control([1, 2], format=lambda l: f"1/{2**l}"), ["1/2", "1/4"], True),
        (Control([True, False]), ["yes", "no"], False),
        (Control({"Euler": 1, "Milstein": 2}), ["Euler", "Milstein"], False),
    ],
)
def test_how_values_read(control, texts, is_slider):
    assert (control.texts, control.is_slider) == (texts, is_slider)


def test_start_is_a_value_or_a_key():
    assert Control(np.linspace(0, 1, 11), start=0.3).start_index == 3
    assert Control({"a": 5, "b": 6}, start="b").start_index == 1
    assert Control({"a": 5, "b": 6}, start=6).start_index == 1
    with pytest.raises(ValueError, match="start must be one of"):
        Control({"a": 1e-9, "b": 2e-9}, start=3e-9)


def test_a_slider_whose_values_were_edited_starts_at_the_nearest():
    assert Control([1e-9, 2e-9, 5e-9], start=3e-9).start_index == 1


def test_live_explorer_draws_each_frame_once_into_one_image(shown):
    draw, calls = recorder()
    explore(draw, alt="Title", level=range(3), scheme={"Euler": "e", "Milstein": "m"})
    row, _, image, _ = shown[0].children
    slider, menu = row.children
    first = image.value
    slider.index = 2
    assert image.value != first
    slider.index = 0
    assert image.value == first
    menu.index = 1
    assert calls == [(0, "e"), (2, "e"), (0, "m")]
    assert sum(hasattr(item, "children") for item in shown) == 1


def test_the_still_follows_the_controls(shown):
    explore(recorder()[0], alt="Title", level=range(3), scheme={"<Euler>": "e"})
    live, caption, still = shown
    assert "level = 0; scheme = <Euler>" in caption["text/plain"]
    assert "&lt;Euler&gt;" in caption["text/html"]
    live.children[0].children[0].index = 2
    caption, later = shown[-2:]
    assert "level = 2" in caption["text/plain"] and later["image/png"] != still["image/png"]
    files = live.children[2].value, base64.b64decode(later["image/png"])
    running, saved = (np.array(Image.open(io.BytesIO(file)).convert("L"), float) for file in files)
    assert abs(running - saved).max() < 16  # each has its own palette


def test_a_live_explorer_is_marked_busy_while_it_draws_even_if_it_fails(shown):
    busy = []

    def draw(level):
        busy.append(bool(shown) and "mlmc-busy" in shown[0]._dom_classes)
        return recorder()[0](level=level)

    explore(draw, alt="Title", level=[0, 13])
    shown[0].children[0].children[0].index = 1
    assert busy == [False, True] and "mlmc-busy" not in shown[0]._dom_classes


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_steady_axes_fit_all_the_data_and_move_only_with_other_controls(shown, unit, scale):
    axes = {}

    def draw(level, size):
        if level == 13:
            raise ArithmeticError("a fault elsewhere must not spoil this frame")
        figure, axes[level, size] = panels(height=2)
        axes[level, size].plot(range(level), unit * size * np.arange(1, level + 1), label="y")
        axes[level, size].set_yscale(scale)
        axes[level, size].legend(loc="upper left")
        return figure

    explore(draw, alt="Lines", level=Control([0, 2, 9, 13], start=2, steady=True), size=[1, 100])
    shown[0].children[0].children[1].index = 1
    for size in (1, 100):
        (view,) = {axes[level, size].axis() for level in (0, 2, 9)}
        left, right, bottom, top = view
        assert left < 0 and right > 8 and bottom < unit * size and 9 < top / (unit * size) < 15
        ax = axes[2, size]
        assert (
            ax.transData.transform((0, 9 * unit * size))[1]
            < ax.get_legend().get_window_extent().y0 + 10
        )


def test_a_fault_in_a_callback_is_shown_and_then_cleared(shown):
    explore(recorder()[0], alt="Title", level=[0, 13])
    row, message, image, _ = shown[0].children
    row.children[0].index = 1
    assert "ArithmeticError: &lt;unlucky&gt;" in message.value
    assert image.layout.visibility == "hidden"
    row.children[0].index = 0
    assert (message.value, image.layout.visibility) == ("", "visible")


def test_static_explorer_draws_every_setting(shown, monkeypatch):
    monkeypatch.setenv("MLMC_LAB_STATIC", "1")
    draw, calls = recorder()
    explore(draw, alt="Title", level=range(2), coupled=[True, False])
    assert calls == [(0, True), (0, False), (1, True), (1, False)]
    with pytest.raises(ArithmeticError, match="'level': 13"):
        explore(draw, alt="Title", level=[0, 13])
    with pytest.raises(ValueError, match="30 x 40 = 1200 frames"):
        explore(draw, alt="Title", a=range(30), b=range(40))


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({}, "needs a control"),
        ({"level": []}, "level: .* at least one value"),
        ({"level": 3}, "level: .* sequence"),
        ({"scheme": "euler"}, "scheme: .* sequence"),
        ({"level": [1, 1]}, "read differently"),
        ({"level": [1, 2]}, "must return a matplotlib Figure, got NoneType"),
    ],
)
def test_bad_input_is_explained(controls, message):
    with pytest.raises((TypeError, ValueError), match=message):
        explore(lambda **_: None, alt="Nothing", **controls)
