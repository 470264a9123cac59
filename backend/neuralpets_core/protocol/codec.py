"""Converts values to JSON and back, guided by their declared types.

The types may be scalars, Path, range, ndarray, dataclasses, tuples, lists, dictionaries with text keys,
and optionals of these. `Any` stands for a value that is JSON already.
"""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from os import fspath
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..formats.files import blender_path, write_error

_SCALARS = (NoneType, bool, int, float, str, Literal)
_MAX_INLINE_VALUES = 4096


def _unwrap_optional(annotation: Any) -> Any:
    if get_origin(annotation) not in (Union, UnionType):
        return annotation
    members = [member for member in get_args(annotation) if member is not NoneType]
    if len(members) > 1:
        raise TypeError(f"cannot encode {annotation}: the only union allowed is with None")
    return members[0]


def _field_types(record: Any) -> dict[str, Any]:
    hints = get_type_hints(record)
    return {field.name: hints[field.name] for field in fields(record) if field.init}


def _typed_items(items: Sequence[Any], annotation: Any) -> list[tuple[Any, Any]]:
    types = get_args(annotation)
    if get_origin(annotation) is tuple and types[-1] is not Ellipsis:
        return list(zip(items, types, strict=True))
    return [(item, types[0]) for item in items]


class Codec:
    """Large arrays go through files in `scratch`, which both sides must see. Decoding deletes them."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch

    def encode(self, value: Any, annotation: Any) -> Any:
        annotation = _unwrap_optional(annotation)
        kind = get_origin(annotation) or annotation
        if value is None or kind is Any or kind in _SCALARS:
            return value.item() if isinstance(value, np.generic) else value
        if kind is Path:
            return fspath(blender_path(Path(value)) if Path(value).is_absolute() else value)
        if kind is range:
            return [value.start, value.stop, value.step]
        if kind is np.ndarray:
            return self._encode_array(np.asarray(value))
        if is_dataclass(kind):
            return {name: self.encode(getattr(value, name), t) for name, t in _field_types(kind).items()}
        if kind in (tuple, list, Sequence):
            return [self.encode(item, t) for item, t in _typed_items(value, annotation)]
        if kind in (dict, Mapping) and get_args(annotation)[0] is str:
            return {key: self.encode(item, get_args(annotation)[1]) for key, item in value.items()}
        raise TypeError(f"cannot encode {annotation}")

    def decode(self, data: Any, annotation: Any) -> Any:
        annotation = _unwrap_optional(annotation)
        kind: Any = get_origin(annotation) or annotation
        if data is None or kind is Any or kind in _SCALARS:
            return data
        if kind is Path:
            return Path(data)
        if kind is range:
            return range(*data)
        if kind is np.ndarray:
            return self._decode_array(data)
        if kind in (tuple, list, Sequence):
            items = [self.decode(item, t) for item, t in _typed_items(data, annotation)]
            return tuple(items) if kind is tuple else items
        if kind in (dict, Mapping):
            return {key: self.decode(item, get_args(annotation)[1]) for key, item in data.items()}
        return kind(**{name: self.decode(data[name], t) for name, t in _field_types(kind).items()})

    def _encode_array(self, array: np.ndarray) -> dict[str, Any]:
        if array.size <= _MAX_INLINE_VALUES:
            return {"dtype": array.dtype.str, "shape": array.shape, "values": array.ravel().tolist()}
        path = self._scratch / f"{secrets.token_hex(8)}.npy"
        try:
            np.save(path, array, allow_pickle=False)
        except OSError as error:
            raise write_error(path, error) from error
        return {"file": path.name}

    def _decode_array(self, data: dict[str, Any]) -> np.ndarray:
        if "file" not in data:
            return np.array(data["values"], data["dtype"]).reshape(data["shape"])
        path = self._scratch / data["file"]
        array = np.load(path, allow_pickle=False)
        path.unlink()
        return array
