"""Reads the data in other tools' pickles without running any of the code that they name."""

import io
import pickle
from typing import Any

import numpy as np


class Stub:
    """Stands in for every class and function. It only remembers what it was given."""

    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return type("Stub", (Stub,), {"name": name})


def read_pickle(data: bytes) -> Any:
    """Containers, numbers and text come as they are; all else as a `Stub`. Raises ValueError if damaged."""
    try:
        return _Reader(io.BytesIO(data), encoding="latin-1").load()
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(f"it is not a whole pickle ({error})") from error


def _raw(data: Any) -> bytes:
    data = data.arguments[0] if isinstance(data, Stub) else data
    return data.encode("latin-1") if isinstance(data, str) else bytes(memoryview(data))


def _number_type(stub: Stub) -> np.dtype:
    kind = np.dtype(stub.arguments[0]).newbyteorder(stub.state[1])
    if kind.kind not in "biuf":
        raise ValueError("an array holds something other than numbers")
    return kind


def as_array(value: Any) -> np.ndarray:
    """The numbers of a list, a numpy array, a chumpy array or a compressed scipy matrix."""
    if not isinstance(value, Stub):
        return np.array(value, float)
    if value.name == "_frombuffer":
        data, kind, shape, order = value.arguments
        return np.frombuffer(_raw(data), _number_type(kind)).reshape(shape, order=order)
    if value.name == "_reconstruct" and isinstance(value.state, tuple):
        _, shape, kind, by_column, data = value.state
        return np.frombuffer(_raw(data), _number_type(kind)).reshape(shape, order="F" if by_column else "C")
    if "indptr" not in value.state:
        return as_array(value.state["x"])
    data, indices, starts = (as_array(value.state[name]) for name in ("data", "indices", "indptr"))
    shape, counts = value.state.get("_shape") or value.state["shape"], np.diff(starts)
    if np.prod(shape, dtype=float) > 1e8 or counts.sum() != len(data) or counts.min() < 0:
        raise ValueError("a sparse matrix is damaged")
    kind = value.arguments[0].name if value.name == "_reconstructor" else value.name
    dense = np.zeros(shape)
    (dense.T if kind.startswith("csc") else dense)[np.arange(len(counts)).repeat(counts), indices] = data
    return dense
