"""Blender's images as arrays, and lookups in them as Cycles does them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import bpy
import numpy as np

from ..scene.access import present

_MAX_SIDE = 4096  # larger images are averaged down


@dataclass(frozen=True, eq=False)
class ImagePixels:
    # (H, W, 4), bottom row first: straight uint8 in the image's colour space, or premultiplied linear float32
    rgba: np.ndarray

    @property
    def is_float(self) -> bool:
        return self.rgba.dtype != np.uint8

    @property
    def size(self) -> np.ndarray:
        return np.array(self.rgba.shape[1::-1], np.float32)

    @cached_property
    def premultiplied(self) -> "ImagePixels":
        if self.is_float or self.rgba[..., 3].min() == 255:
            return self
        rgba = self.rgba.copy()
        rgba[..., :3] = rgba[..., :3].astype(np.uint16) * rgba[..., 3:] // 255
        return ImagePixels(rgba)

    def sample(self, uv: np.ndarray, extension: str, interpolation: str) -> np.ndarray:
        """(..., 4) at `uv` (..., 2), with an Image Texture node's options."""
        height, width = self.rgba.shape[:2]
        columns = _taps(uv[..., 0], width, extension, interpolation)
        total = np.zeros((*uv.shape[:-1], 4), np.float32)
        for row, row_weight in _taps(uv[..., 1], height, extension, interpolation):
            for column, weight in columns:
                texels = self.rgba.reshape(-1, 4).take(row * width + column, axis=0)
                total += texels * (row_weight * weight)[..., None]
        return total if self.is_float else total / np.float32(255)


def _taps(
    coordinate: np.ndarray, size: int, extension: str, interpolation: str
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The texels along one axis that a lookup reads, and their weights."""
    position = (coordinate * size).clip(-1e9, 1e9) - (0 if interpolation == "Closest" else 0.5)
    floor = np.floor(position)
    t = position - floor
    if interpolation == "Closest" or (interpolation == "Linear" and not t.any()):
        weights = {0: np.ones_like(t)}
    elif interpolation == "Linear":
        weights = {0: 1 - t, 1: t}
    else:  # a cubic B-spline
        s = 1 - t
        weights = {-1: s**3 / 6, 0: t * t * (t / 2 - 1) + 2 / 3, 1: s * s * (s / 2 - 1) + 2 / 3, 2: t**3 / 6}
    taps = []
    for offset, weight in weights.items():
        index = floor.astype(np.int32) + offset
        if extension == "REPEAT":
            index = index % size
        elif extension == "MIRROR":
            index = np.minimum(index % (2 * size), (-1 - index) % (2 * size))
        elif extension == "CLIP":
            weight = weight * ((index >= 0) & (index < size))
        taps.append((np.clip(index, 0, size - 1), weight))
    return taps


class ImageCache:
    def __init__(self) -> None:
        self._pixels: dict[tuple[bpy.types.Image, int | None], ImagePixels | None] = {}

    def pixels(self, image: bpy.types.Image, tile: int | None = None) -> ImagePixels | None:
        """An image or one of its UDIM tiles, or None if it cannot be read."""
        if (image, tile) not in self._pixels:
            is_first = tile is None or tile == image.tiles[0].number
            self._pixels[image, tile] = _read(image) if is_first else _read_tile(image, present(tile))
        return self._pixels[image, tile]


def _read(image: bpy.types.Image) -> ImagePixels | None:
    was_loaded = image.has_data
    (width, height), channels, is_float = image.size[:], image.channels, image.is_float
    if not width * height * channels:
        return None
    values = np.empty((height, width, channels), np.float32)
    image.path_resolve("pixels", False).foreach_get(values.reshape(-1))
    if not was_loaded:
        image.buffers_free()
    if channels < 4:
        values = np.dstack([np.broadcast_to(values, (height, width, 3)), np.ones_like(values[..., 0])])
    while len(values) > _MAX_SIDE:
        values = (values[:-1:2] + values[1::2]) / 2
    while values.shape[1] > _MAX_SIDE:
        values = (values[:, :-1:2] + values[:, 1::2]) / 2
    if is_float:
        return ImagePixels(np.nan_to_num(values, copy=False))
    values *= 255
    return ImagePixels(np.rint(values, out=values).astype(np.uint8))


def _read_tile(image: bpy.types.Image, tile: int) -> ImagePixels | None:
    """Python sees only an image's first tile, so the others are loaded as images of their own."""
    row, column = divmod(tile - 1001, 10)
    path = bpy.path.abspath(image.filepath_raw, library=image.library)
    path = path.replace("<UDIM>", str(tile)).replace("<UVTILE>", f"u{column + 1}_v{row + 1}")
    packed = next((entry.packed_file for entry in image.packed_files if entry.tile_number == tile), None)
    if packed is None and not Path(path).is_file():
        return None
    single = bpy.data.images.new(".Neural Pets tile", 1, 1)
    try:
        single.filepath_raw = path
        if packed:
            single.pack(data=packed.data, data_len=packed.size)
        single.source, single.alpha_mode = "FILE", image.alpha_mode
        present(single.colorspace_settings).name = present(image.colorspace_settings).name
        return _read(single)
    finally:
        bpy.data.images.remove(single)
