"""For an animal with no mesh: a hull round its voxels as the skin, and an initial density under it."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from neuralpets_core.animal import Skin, SkinPart

from .density_samples import DensitySamples, SkinSamples
from .surface import Surface

_HULL_CELLS = 128  # along the animal
_DEPTH = 0.045  # of the animal's length: no fur is seen through deeper than this
_OUTER_DEPTH, _INNER_DENSITY = 3.0, 1.0  # the layer's uniform optical depth; extra density at its bottom
_BLOCK = 2  # voxels along the edge of a block that shares one root


def hull_skin(points: np.ndarray, bone_indices: np.ndarray, bone_weights: np.ndarray) -> Skin:
    """The outer surface of voxels at `points`, solid or hollow. Its weights are the nearest voxels'."""
    tree = cKDTree(points, balanced_tree=False)
    spacing = np.median(tree.query(points[:: len(points) // 1000 + 1], 2)[0][:, 1])
    cell = max(np.ptp(points, axis=0).max() / _HULL_CELLS, 1.001 * spacing)
    origin = points.min(axis=0) - 3.5 * cell
    cells = ((points - origin) / cell).astype(int)
    solid = np.zeros(cells.max(axis=0) + 4, bool)
    solid[tuple(cells.T)] = True
    # A level below a half keeps ears and tails that are one cell thin.
    smooth = ndimage.gaussian_filter(ndimage.binary_fill_holes(solid).astype(np.float32), 0.6)
    vertices, triangles, _, _ = marching_cubes(smooth, 0.35, allow_degenerate=False)
    vertices = (origin + (vertices + 0.5) * cell).astype(np.float32)
    nearest_points = tree.query(vertices, min(8, len(points)))[1]
    weights = np.zeros((len(vertices), bone_indices.max() + 1), np.float32)
    rows = np.arange(len(vertices))[:, None, None]
    np.add.at(
        weights, (rows, bone_indices[nearest_points]), bone_weights[nearest_points] / nearest_points.shape[1]
    )
    indices = np.argsort(-weights, axis=1)[:, :8].astype(np.int32)
    kept = np.take_along_axis(weights, indices, axis=1)
    kept *= weights.sum(axis=1, keepdims=True) / np.maximum(kept.sum(axis=1, keepdims=True), 1e-12)
    return Skin((SkinPart("Hull", len(vertices)),), vertices, triangles.astype(np.int32), indices, kept)


def sample_hull_density(surface: Surface, skin_samples: SkinSamples, voxel: float) -> DensitySamples:
    """A point in each voxel of the layer under the hull, denser the deeper it lies."""
    size = _BLOCK * voxel
    origin = surface.vertices.min(axis=0) - 1.5 * size
    cells = tuple(((skin_samples.positions - origin) / size).astype(int).T)
    root_of_block = np.full([axis.max() + 2 for axis in cells], -1, np.int32)
    root_of_block[cells] = np.arange(len(skin_samples.positions))
    distance, nearest = ndimage.distance_transform_edt(root_of_block < 0, return_indices=True)
    deepest = max(_DEPTH * np.ptp(surface.vertices, axis=0).max() / voxel, 4)
    blocks = np.argwhere(ndimage.binary_fill_holes(root_of_block >= 0) & (distance * _BLOCK <= deepest))
    index = tuple(blocks.T)
    density = _OUTER_DEPTH / deepest + _INNER_DENSITY * (distance[index] * _BLOCK / deepest) ** 4
    inside = np.indices((_BLOCK,) * 3).reshape(3, -1).T + 0.5
    positions = (origin + (blocks[:, None] * _BLOCK + inside) * voxel).reshape(-1, 3).astype(np.float32)
    root_indices = root_of_block[tuple(axis[index] for axis in nearest)]
    return DensitySamples(
        positions,
        density.astype(np.float32).repeat(len(inside)),
        np.zeros_like(positions),
        root_indices.repeat(len(inside)),
    )
