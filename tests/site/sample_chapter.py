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

> **Check your understanding.** What is $h_2$?
>
> **Answer.** It is $1/4$.
"""

PREDICTION = r"""> **Predict first.** By Theorem 99.1, how does the variance change with the level?
>
> - [ ] It grows like $2^l$, as `l < 6` rises.
>   That is the cost of a sample.
> - [x] It falls.
>   It is less than $c\,h_l$.
>
>   See (99.2)."""

COMMENTARY = """**Figure 99.1.** The variance on each level.

> **What to notice.** It holds on level $0$
> as well.

The bias falls too, as in (1.1) and Theorem 4.1.

> **Predict first.** Are the four panels the same?"""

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
            new_markdown_cell(PREDICTION),
            new_code_cell(EXPLORE),
            new_code_cell('assert np.pi > 3, "pi exceeds 3"', metadata={"tags": ["check"]}),
            new_markdown_cell(COMMENTARY),
            new_code_cell('show(draw(count=4), "Four variances that halve with each level")'),
            new_markdown_cell("**Figure 99.2.** Four copies of Figure 99.1."),
            new_code_cell("show_source(show)"),
            new_markdown_cell("> **Exercise 99.1.** What is $6 \\times 7$?"),
            new_code_cell("answer = 41", metadata={"tags": ["exercise"]}),
            new_code_cell('assert answer == 41, "the guess is 41"', metadata={"tags": ["check"]}),
            new_markdown_cell("Add $7$ six times.", metadata=solution),
            new_code_cell(SOLUTION, metadata=solution),
        ]
    )
