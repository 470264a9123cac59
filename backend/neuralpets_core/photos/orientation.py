"""A photo's EXIF orientation. Blender shows the pixels as they are stored."""

import struct
from pathlib import Path

import numpy as np

_ORIENTATION_TAG = 0x0112
_EXIF_PREFIX = b"Exif\0\0"


def _chunk(data: bytes, name: bytes, start: int, is_png: bool) -> bytes:
    """The contents of a chunk of a PNG or RIFF file."""
    while True:
        if is_png:
            size, kind = struct.unpack_from(">I4s", data, start)
        else:
            kind, size = struct.unpack_from("<4sI", data, start)
        if kind == name:
            return data[start + 8 : start + 8 + size].removeprefix(_EXIF_PREFIX)
        start += 8 + size + (4 if is_png else size % 2)


def _tiff_structure(data: bytes) -> bytes:
    if data.startswith(b"\x89PNG"):
        return _chunk(data, b"eXIf", 8, is_png=True)
    if data.startswith(b"RIFF"):
        return _chunk(data, b"EXIF", 12, is_png=False)
    return data if data[:2] in (b"II", b"MM") else data[data.index(_EXIF_PREFIX) + len(_EXIF_PREFIX) :]


def exif_orientation(path: Path) -> int:
    """Of a JPEG, PNG, WebP or TIFF file: 1 to 8, and 1 if it does not say."""
    try:
        tiff = _tiff_structure(path.read_bytes())
        order = "<" if tiff[:2] == b"II" else ">"
        (start,) = struct.unpack_from(f"{order}I", tiff, 4)
        for entry in range(struct.unpack_from(f"{order}H", tiff, start)[0]):
            tag, _, _, value = struct.unpack_from(f"{order}HHIH", tiff, start + 2 + 12 * entry)
            if tag == _ORIENTATION_TAG and 1 <= value <= 8:
                return value
    except (OSError, ValueError, struct.error):
        pass
    return 1


def stored_from_upright(positions: np.ndarray, orientation: int) -> np.ndarray:
    """Positions (N, 2) from 0 to 1, measured from the top left."""
    turned = positions[:, ::-1] if orientation > 4 else positions
    return np.where((orientation in (2, 3, 7, 8), orientation in (3, 4, 6, 7)), 1 - turned, turned)


def upright_from_stored(positions: np.ndarray, orientation: int) -> np.ndarray:
    # All orientations but the two quarter turns are their own inverses.
    return stored_from_upright(positions, {6: 8, 8: 6}.get(orientation, orientation))
