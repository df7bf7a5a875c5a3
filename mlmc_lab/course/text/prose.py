"""Find the prose in Markdown: what is not code, maths, a link, a heading or a title."""

import re
from collections.abc import Callable

_NOT_PROSE = r"""
    ^[>\ ]*```(?s:.*?)``` | `[^`]*`
  | \$\$[^$]*\$\$ | (?<!\\)\$[^$]*\$
  | \[(?:[^\[\]]|\[[^\[\]]*\])*\]\([^)]*\)
  | <!--(?s:.*?)--> | <summary>.*?</summary> | <a\ (?s:.*?)</a> | </?(?!details)[a-z][^<>]*>
  | ^\#+\ .*
  | ^(?:>\ )?\*\*[A-Z]\w+\ \d+\.\d+(?s:.*?)\*\*
"""
#: The space between two words, which may be the end of a line in a quote.
SPACE = r"(?:\ |\n[>\ ]*)"


def substitute(pattern: str, replace: Callable[[re.Match[str]], str], markdown: str) -> str:
    """Like `re.sub` with a verbose pattern, but only in the prose."""
    either = re.compile(f"(?P<other>{_NOT_PROSE})|{pattern}", re.MULTILINE | re.VERBOSE)
    return either.sub(lambda match: match["other"] or replace(match), markdown)
