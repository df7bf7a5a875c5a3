"""A short text that stands for all that a traced function does, on every branch."""

from hashlib import blake2b
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.user_functions.operands import Operand


class Term(Operand):
    """A value that is known only by how it was computed: the operations, and their numbers."""

    def __init__(self, *parts: Any) -> None:
        self.text = fingerprint(*parts)

    def apply_operation(self, function: Any, *operands: Value) -> "Term":
        return Term(function.__name__, *operands)

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        return tuple(Term("look up", self, knots, column) for column in columns)


def fingerprint(*parts: Any) -> str:
    """Of terms, words, numbers and arrays. Saved runs hold these texts, so they must not change."""
    return blake2b(b" ".join(map(_bytes, parts)), digest_size=8).hexdigest()


def _bytes(part: Any) -> bytes:
    if isinstance(part, Term | str):
        return (part.text if isinstance(part, Term) else part).encode()
    # The last 12 bits are rounded off, because they may differ on another processor.
    return ((np.ravel(part).astype("<f8").view("<i8") + 2**11) >> 12).tobytes()
