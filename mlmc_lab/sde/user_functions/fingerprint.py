"""A hash of all the operations that a function performs, which reveals when it is edited."""

from hashlib import blake2b
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.user_functions.operands import Operand


class HashOperand(Operand):
    """An operand that holds only a hash of the operations and constants that produced it."""

    def __init__(self, *parts: Any) -> None:
        self.digest = fingerprint(*parts)

    def apply_operation(self, function: Any, *operands: Value) -> "HashOperand":
        return HashOperand(function.__name__, *operands)

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        return tuple(HashOperand("look up", self, knots, column) for column in columns)


def fingerprint(*parts: Any) -> str:
    """Hash operands, strings, numbers and arrays. Saved runs store the result: do not change it."""
    return blake2b(b" ".join(map(_bytes, parts)), digest_size=8).hexdigest()


def _bytes(part: Any) -> bytes:
    if isinstance(part, HashOperand | str):
        return (part.digest if isinstance(part, HashOperand) else part).encode()
    # The last 12 bits are rounded off, because they may differ on another processor.
    return ((np.ravel(part).astype("<f8").view("<i8") + 2**11) >> 12).tobytes()
