"""The animal's texture, blended from what each photo saw of it."""

import cv2
import numpy as np
from scipy import ndimage

from neuralpets_core.geometry.mesh import vertex_normals
from neuralpets_core.geometry.raster import rasterise
from neuralpets_core.geometry.vectors import unit

from ..body.polygons import triangle_corners
from .align import Alignment

SYMMETRIES = ("average", "fill", "none")
_DEPTH_SIDE = 400
_DEPTH_BIAS = 0.025
_MIN_WEIGHT = 2e-3  # the weight, relative to a frontal view's, below which a texel counts as unseen


def _bilinear(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Bilinear, at pixels (N, 2). OpenCV takes no side longer than 32,767."""
    padded = np.resize(pixels.astype(np.float32) - 0.5, (len(pixels) // 1024 + 1, 1024, 2))
    values = cv2.remap(
        image, padded[..., 0], padded[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    return values.reshape(-1, *image.shape[2:])[: len(pixels)]


def _visibility(fit: Alignment, photo: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each vertex's pixel and view quality, and a weight image that fades to zero at the mask's edge."""
    terms, triangles, vertices = fit.terms_by_photo[photo], fit.body.triangles, fit.vertices(photo)
    pixels, depths = terms.project(vertices, fit.parameters[photo]), vertices[:, 1]
    small = (pixels - pixels.min(axis=0)) * (_DEPTH_SIDE - 1) / np.ptp(pixels, axis=0).max()
    fragments = rasterise(small[triangles], _DEPTH_SIDE, _DEPTH_SIDE, depths[triangles])
    nearest: np.ndarray = np.full(_DEPTH_SIDE**2, 1e3, np.float32)
    nearest[fragments.pixels] = fragments.blend(depths[triangles, None])[:, 0]
    # Occluders are dilated, so that a slightly misaligned leg is not painted onto the flank behind it.
    nearest = cv2.erode(nearest.reshape(_DEPTH_SIDE, -1), np.ones((5, 5), np.uint8))
    visible = (2 - (depths - _bilinear(nearest, small)) / _DEPTH_BIAS).clip(0, 1)
    facing = -(vertex_normals(vertices, triangles) * unit(vertices)).sum(axis=1).clip(None, 0)
    assert terms.photo.mask is not None
    inside = cv2.distanceTransform(np.pad(terms.photo.mask, 1).astype(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    return pixels, visible * facing, ((inside - 1.5) / (0.025 * terms.size)).clip(0, 1).astype(np.float32)


def _bone_medians(colours: np.ndarray, seen: np.ndarray, bones: np.ndarray, count: int) -> np.ndarray:
    """(J, 3): the median of what was seen of each bone's skin, or else of the whole animal."""
    overall = np.median(colours[seen], axis=0) if seen.any() else np.full(3, 128.0)
    parts = (colours[seen & (bones == bone)] for bone in range(count))
    return np.array([np.median(part, axis=0) if len(part) > 8 else overall for part in parts])


def paint_texture(fit: Alignment, size: int = 1024, symmetry: str = "average") -> np.ndarray:
    """(size, size, 3) uint8, top row first. `symmetry` is one of SYMMETRIES."""
    body = fit.body
    uv = body.uv.reshape(-1, 2)[triangle_corners(body.polygons)]
    texels = rasterise((uv * (1, -1) + (0, 1)) * size, size, size)
    sides = [body.triangles] + [body.mirror[body.triangles]] * (symmetry != "none")
    sums = np.zeros((len(sides), len(texels.pixels), 4), np.float32)
    sharpness = np.array(
        [
            s.photo.focal * np.exp(n[-1]) / n[1]
            for s, n in zip(fit.terms_by_photo, fit.parameters, strict=True)
        ]
    )
    for photo, terms in enumerate(fit.terms_by_photo):
        pixels, quality, mask_weight = _visibility(fit, photo)
        for side, triangles in enumerate(sides):
            own = np.flatnonzero((quality[triangles].max(axis=1) > 0.1)[texels.triangles])
            values = texels[own].blend(np.column_stack([pixels, quality])[triangles])
            weights = (
                values[:, 2] ** 5
                * _bilinear(mask_weight, values[:, :2])
                * (sharpness[photo] / sharpness.max()) ** 2
            )
            sums[side, own] += (
                np.insert(_bilinear(terms.photo.rgb, values[:, :2]), 3, 1, axis=1) * weights[:, None]
            )
    total = sums[0] + (sums[-1] * (1 if symmetry == "average" else 0.03) if len(sides) > 1 else 0)
    subset = slice(None, None, 23)
    bones = body.vertices.weights.argmax(axis=1)[body.triangles[texels.triangles[subset], 0]]
    colours = total[subset, :3] / total[subset, 3:].clip(1e-12)
    medians = _bone_medians(colours, total[subset, 3] > _MIN_WEIGHT, bones, len(body.bones))
    unseen = texels.blend((body.vertices.weights @ medians)[body.triangles])
    image, empty = np.zeros((size * size, 3), np.uint8), np.ones(size * size, bool)
    image[texels.pixels], empty[texels.pixels] = (
        (total[:, :3] + _MIN_WEIGHT * unseen) / (total[:, 3:] + _MIN_WEIGHT) + 0.5,
        False,
    )
    # Gutters take the nearest texel, so that no seam shows under filtering.
    y, x = ndimage.distance_transform_edt(
        empty.reshape(size, size), return_distances=False, return_indices=True
    )
    return image.reshape(size, size, 3)[y, x]
