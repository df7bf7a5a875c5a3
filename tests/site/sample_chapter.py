"""A small chapter that uses every convention of the book, and some hostile labels."""

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

HOSTILE = '<img src=x onerror="window.hacked=1"> & \'</script>"'

PROSE = r"""# 99. A sample

As [Giles (2008)](bibliography.md#giles2008) shows, with $h_l = 2^{-l}$,

$$
\begin{aligned}
\mathbb{E}[P_L] &= \mathbb{E}[P_0] + \mathbb{E}[P_1 - P_0] + \dots + \mathbb{E}[P_L - P_{L-1}] \\
&= \sum_{l=0}^L \mathbb{E}[P_l - P_{l-1}].
\end{aligned} \tag{99.1}
$$

> **Theorem 99.1 (cost).** If $V_l < c\,h_l$ then, by (99.1),
>
> $$ C \le c\,\varepsilon^{-2} (\log \varepsilon)^2. \tag{99.2} $$

**Proof.** Sum over the levels. ∎

> **Predict first.** Does [Theorem 99.1](99-sample.ipynb#theorem-99-1) hold on level 0?

> **What to notice.** It holds on level $0$
> as well.
"""

DRAW = """import numpy as np

from mlmc_lab.display.explorer import Control, explore
from mlmc_lab.display.figures import panels, reference_slope, show
from mlmc_lab.display.source import show_source


def draw(eps=1e-3, rate=1, count=2):
    figure, axes = panels(count)
    levels = np.arange(6)
    for ax in figure.axes:
        ax.semilogy(levels, eps * 2.0 ** (-rate * levels), "o-", label="measured")
        reference_slope(ax, levels, 2 * eps, -1, "$2^{-l}$", base=2)
        ax.set(xlabel="level $l$", ylabel="variance", title=f"Rate {rate}")
        ax.legend()
    return figure"""

EXPLORE = f"""explore(
    draw,
    alt={HOSTILE!r},
    eps=Control([1e-3, 5e-4, 1e-4], label="tolerance ε", start=5e-4, steady=True),
    rate=Control({{"Euler": 1, {HOSTILE!r}: 2}}, label={HOSTILE!r}),
)"""

SOLUTION = """answer = 6 * 7
print(answer)

# Checks of the text
assert answer == 42, 'the product is 42'"""


def notebook():
    solution = {"tags": ["solution"]}
    return new_notebook(
        cells=[
            new_markdown_cell(PROSE),
            new_code_cell("", metadata={"tags": ["setup"]}),
            new_code_cell(DRAW, metadata={"tags": ["hide-input"]}),
            new_code_cell(EXPLORE),
            new_code_cell('show(draw(count=4), "Four variances that halve with each level")'),
            new_code_cell("show_source(show)"),
            new_markdown_cell("> **Exercise 99.1.** What is $6 \\times 7$?"),
            new_code_cell("answer = 41", metadata={"tags": ["exercise"]}),
            new_code_cell('assert answer == 41, "the guess is 41"', metadata={"tags": ["check"]}),
            new_markdown_cell("Add $7$ six times.", metadata=solution),
            new_code_cell(SOLUTION, metadata=solution),
        ]
    )
