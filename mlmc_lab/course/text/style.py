"""The style of questions, captions and covers in JupyterLab, which strips it from Markdown."""

_STYLE = """
.jp-RenderedHTMLCommon .mlmc-answers details {
  margin: 0.4em 0; border: 1px solid var(--jp-border-color1); border-radius: 4px
}
.mlmc-answers summary {padding: 0.3em 0.7em; cursor: pointer}
.mlmc-answers summary:hover {background: var(--jp-layout-color2)}
.jp-RenderedHTMLCommon .mlmc-answers details > p {margin: 0.2em 0.7em 0.6em}
.mlmc-answers .mlmc-right[open] {box-shadow: inset 4px 0 #009e73}
.mlmc-answers .mlmc-wrong[open] {box-shadow: inset 4px 0 #d55e00}
.jp-RenderedHTMLCommon p:has(> .mlmc-figure-anchor) {margin-inline: 2em; font-size: 0.93em}
.mlmc-figure-anchor {scroll-margin-top: 60vh}
.jp-RenderedMarkdown a[href*="glossary.md#"]:not(:hover) {
  color: inherit; text-decoration: underline dotted
}"""
# Each rule needs the unanswered question to be in a running JupyterLab's page. So nothing is
# covered in an export, in print, or while the question's cell is collapsed or being edited.
_COVER = """
@media screen {
  .jp-WindowedPanel-viewport .mlmc-cover-N .mlmc-screen-only {display: block !important}
  .jp-WindowedPanel-viewport > :has(.mlmc-cover-N):not(:has(.mlmc-cover-N [open])) {
    & ~ * .mlmc-commentary-N {display: none}
    & ~ .jp-CodeCell:has(~ * .mlmc-commentary-N)
    .jp-OutputArea:has(.jp-OutputArea-child):not(:has([data-mime-type$="stderr"])) {
      & > * {display: none !important}
      &::before {
        content: "Answer or skip the question above to see this result.";
        display: block; margin: 0.5em 0 0.5em var(--jp-cell-prompt-width); padding: 4em 1em;
        text-align: center; color: var(--jp-content-font-color1);
        border: 1px dashed var(--jp-border-color0); border-radius: 4px
      }
    }
  }
}"""


def html(covers: int) -> str:
    """Return the style for a notebook in which this many predictions cover a result."""
    rules = "".join(_COVER.replace("-N", f"-{number + 1}") for number in range(covers))
    return f"<style>{_STYLE}{rules}</style>"
