"""A photo's EXIF orientation. Blender shows the pixels as they are stored."""

import struct
from pathlib import Path

import numpy as np

_ORIENTATION_TAG = 0x0112


def exif_orientation(path: Path) -> int:
    """1 to 8, and 1 if the file does not say."""
    try:
        with path.open("rb") as file:
            data = file.read(1 << 17)
        tiff = data[data.index(b"Exif\0\0") + 6 :]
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
