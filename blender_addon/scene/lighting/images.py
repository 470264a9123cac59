"""The pixels of Blender's images, in linear colour."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.protocol.messages import file_stamp
from neuralpets_core.srgb import linear_from_srgb

from ..access import present, typed
from . import changes

_MISSING = np.array([1.0, 0.0, 1.0, 1.0])  # Cycles' pink
_means: dict[int, tuple[object, np.ndarray]] = {}


def image_stamp(image: bpy.types.Image) -> object:
    """Changes when the pixels may have. Undo alone does not change it, since reading them is slow."""
    image = typed(image.original, bpy.types.Image)
    path = Path(bpy.path.abspath(image.filepath_raw, library=image.library))
    stored = image.packed_file.size if image.packed_file else file_stamp(path)
    generated = image.generated_type, image.generated_color[:]
    painted = image.is_dirty and changes.changed_at([image])
    return image.session_uid, str(path), stored, generated, painted, present(image.colorspace_settings).name


def linear_pixels(image: bpy.types.Image, max_side: int | None = None) -> np.ndarray | None:
    """(H, W, 4) float32, top row first, skipping pixels down to `max_side`. None if the file is missing."""
    original: Any = image.original  # the stubs take `pixels` for one float
    width, height = original.size
    if not width * height or original.channels != 4:
        return None
    pixels = np.empty((height, width, 4), np.float32)
    original.pixels.foreach_get(pixels.reshape(-1))
    step = max(1, max(width, height) // max_side) | 1 if max_side else 1
    pixels = pixels[::-step, ::step]
    if not original.is_float and original.colorspace_settings.name == "sRGB":
        rgb = pixels[..., :3]
        rgb[:] = linear_from_srgb(rgb)
    return pixels


def image_mean(image: bpy.types.Image | None) -> np.ndarray:
    """(4,): the mean colour of what is opaque, and the mean alpha."""
    if image is None:
        return _MISSING
    uid, stamp = image.original.session_uid, image_stamp(image)
    if uid not in _means or _means[uid][0] != stamp:
        mean = _MISSING
        if (pixels := linear_pixels(image, 128)) is not None:
            pixels = np.nan_to_num(pixels).reshape(-1, 4).astype(float)
            alpha = pixels[:, 3].clip(0, 1)
            mean = np.append(np.average(pixels[:, :3], axis=0, weights=alpha + 1e-6), alpha.mean())
        _means[uid] = stamp, mean
    return _means[uid][1]
