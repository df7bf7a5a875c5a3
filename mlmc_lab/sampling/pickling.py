"""Pickles a sampler with its code, so that one from a notebook can run in another process."""

import io
import pickle
from functools import lru_cache
from typing import Any

import cloudpickle

from mlmc_lab.sampling import streams


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # `from numpy.random import randn` must find the worker's generator, not a copy of ours.
        for find in (streams.global_generator, streams.python_generator):
            if obj is find():
                return find, ()
        return super().reducer_override(obj)


def pack(kind: type, fields: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump((kind, fields))
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"The sampler cannot be sent to another process ({error}). Create that object "
            "inside the sampler, or use workers= for threads."
        ) from error
    return buffer.getvalue()


@lru_cache(maxsize=8)  # so that a worker prepares each level once, and not once for each task
def unpack(packed: bytes) -> Any:
    kind, fields = pickle.loads(packed)
    return kind(**fields)
