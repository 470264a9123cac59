"""Where, and how finely, to evaluate a material that depends on one UV map alone."""

from collections.abc import Callable
from dataclasses import dataclass

import bpy
import numpy as np

from .evaluation import evaluating
from .graph import Resources
from .mesh_points import MeshPart, UvPoints
from .mixing import surface_colour
from .texture_nodes import PROCEDURAL_TEXTURES, SHARED_WITH_GEOMETRY_NODES

_MAX_SIDE, _MAX_SIDE_OF_PLAIN_IMAGE = 2048, 4096
_MAX_REDUCTION = 4  # beyond this, an atlas holds UVs that do not repeat better
_LEAST_PROCEDURAL_DENSITY = 512
# A small image is magnified unless its own texels, read bilinearly, give the same picture.
_MAX_MAGNIFICATION, _MAGNIFIED_SIDE = 16, 1024
_DIRECT_NODES = {"TEX_IMAGE", "TEX_COORD", "UVMAP"}
_STEP = 1 / 64  # in UV, for derivatives
_BATCH_TEXELS = 1 << 18


@dataclass(frozen=True)
class UvWindow:
    """The rectangle of UV space that a texture covers."""

    origin: tuple[float, ...]
    extent: tuple[float, ...]
    size: tuple[int, ...]  # width and height

    def texture_uvs(self, uvs: np.ndarray) -> np.ndarray:
        return ((uvs - self.origin) / self.extent).astype(np.float32)

    def bake(self, shade: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(H, W, 4) uint8, from `shade(uv (..., 2))`."""
        width, height = self.size
        u, v = (
            self.origin[axis] + (np.arange(n) + 0.5) / n * self.extent[axis]
            for axis, n in enumerate(self.size)
        )
        texture, step = np.empty((height, width, 4), np.uint8), max(1, _BATCH_TEXELS // width)
        for row in range(0, height, step):
            texture[row : row + step] = shade(np.stack(np.meshgrid(u, v[row : row + step]), axis=-1))
        return texture


def uv_window(
    material: bpy.types.Material | None,
    part: MeshPart,
    uvs: np.ndarray,
    wanted_density: float,
    max_side: int,
    resources: Resources,
) -> UvWindow | None:
    """The unit square if the material repeats, else the bounds of `uvs` (T, 3, 2), or None if too wide.

    `wanted_density`, in texels per unit of UV, is for what has no resolution of its own.
    """
    random = np.random.default_rng(0)
    used = uvs[random.integers(len(uvs), size=256)].mean(axis=1)
    probes = np.concatenate([used, random.random((256, 2))])
    shifted = [probes + offset for offset in ((0, 0), (_STEP, 0), (0, _STEP))]
    shifted += [probes % 1 + offset for offset in ((0, 0), (1, 0), (0, 1), (-1, -1))]
    with evaluating(material, UvPoints(part, np.stack(shifted)), resources) as evaluation:
        values = [
            np.broadcast_to(value, (len(shifted), len(probes), 3)) for value in surface_colour(evaluation)
        ]
    repeats = all((np.abs(value[3:] - value[0]) > 0.004).any(axis=(0, 2)).mean() < 0.01 for value in values)
    density = np.zeros(2)
    for lookup in evaluation.image_lookups:
        if lookup.texels.ndim == 3:
            own = np.median(np.linalg.norm(lookup.texels[1:3] - lookup.texels[0], axis=2), axis=1) / _STEP
            if not (repeats and lookup.interpolation == "Linear" and evaluation.node_types <= _DIRECT_NODES):
                own *= np.clip(_MAGNIFIED_SIDE // own.clip(min=1), 1, _MAX_MAGNIFICATION)
            density = np.maximum(density, own)
    if not density.any() or evaluation.node_types & PROCEDURAL_TEXTURES:
        density = np.maximum(density, max(wanted_density, _LEAST_PROCEDURAL_DENSITY))
    density = density.round().clip(min=1)
    is_plain = not evaluation.node_types & SHARED_WITH_GEOMETRY_NODES
    max_side = min(max_side, _MAX_SIDE_OF_PLAIN_IMAGE if is_plain else _MAX_SIDE)
    if repeats:
        return UvWindow((0, 0), (1, 1), tuple(density.clip(max=max_side).astype(int).tolist()))
    low, high = uvs.min(axis=(0, 1)), uvs.max(axis=(0, 1))
    reduction = np.ceil((high - low) * density / max_side).clip(min=1)
    if reduction.max() > _MAX_REDUCTION:
        return None
    density /= reduction
    first, last = np.floor(low * density) - 1, np.ceil(high * density) + 1  # a margin, as textures repeat
    size = last - first
    return UvWindow(tuple(first / density), tuple(size / density), tuple(size.astype(int).tolist()))
