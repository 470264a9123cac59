"""Which bricks exist and which corners they share.

Two legs that touch at rest fall into one cell. One brick there would stretch between them as they part,
so a cell gets a brick for each patch of skin that moves independently.
"""

from dataclasses import dataclass

import numpy as np

from ..kernels.layout import BRICK
from .density_samples import DensitySamples, SkinSamples
from .records import NODES
from .surface import Surface, connected_components

CORNER_OFFSETS = np.array([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)])
_MAX_SEPARATION = 0.5  # of a brick's edge: pieces that ever differ by more do not move together


@dataclass(frozen=True, eq=False)
class Lattice:
    origin: np.ndarray  # (3,) rest space
    voxel: float
    cells: np.ndarray  # (N, 3)
    corners: np.ndarray  # (N, 8)

    def corner_positions(self) -> np.ndarray:
        positions = np.empty((self.corners.max() + 1, 3))
        positions[self.corners] = self.origin + (self.cells[:, None] + CORNER_OFFSETS) * (BRICK * self.voxel)
        return positions

    def merged(self, other: "Lattice") -> "Lattice":
        """The bricks of two lattices on one grid, with no corner shared."""
        origin = np.minimum(self.origin, other.origin)
        cells = [
            each.cells + np.rint((each.origin - origin) / (BRICK * self.voxel)).astype(int)
            for each in (self, other)
        ]
        return Lattice(
            origin,
            self.voxel,
            np.vstack(cells),
            np.vstack([self.corners, other.corners + self.corners.max() + 1]),
        )

    def local_coordinates(self, bricks: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Coordinates from 0 to 1 of points in their bricks."""
        local = (positions - self.origin) / (BRICK * self.voxel) - self.cells[bricks]
        return np.clip(local, 0, 1 - 1e-6).astype(np.float32)


class _Patches:
    """Connected pieces of skin of about a brick's size, with their rigid motion in each pose."""

    def __init__(self, surface: Surface, posed: list[np.ndarray], size: float) -> None:
        edges, cells = surface.edges(), np.floor(surface.vertices / size)
        self.of_vertex = connected_components(
            edges[(cells[edges[:, 0]] == cells[edges[:, 1]]).all(axis=1)], len(cells)
        )
        first_vertex = np.unique(self.of_vertex, return_index=True)[1]
        self.count, self._size = len(first_vertex), size
        ends = self.of_vertex[edges].astype(np.int64)
        self._touching = np.unique([ends @ (self.count, 1), ends @ (1, self.count)])
        frame_from_rest = surface.frames(surface.vertices, first_vertex).transpose(0, 2, 1)
        self._rest = surface.vertices[first_vertex]
        self._motions = [
            (moved[first_vertex], surface.frames(moved, first_vertex) @ frame_from_rest) for moved in posed
        ]

    def links(self, keys: np.ndarray, patches: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Pairs of items with equal `keys` (sorted) whose patches touch, or move that position alike."""
        offsets = (positions - self._rest[patches])[..., None]
        positions_in_pose = [
            moved[patches] + (rotation[patches] @ offsets)[..., 0] for moved, rotation in self._motions
        ]
        trajectories = np.stack(positions_in_pose, axis=1).astype(np.float32)
        found, first, gap = [np.empty((0, 2), np.int64)], np.arange(len(keys)), 0
        while len(first):
            gap += 1
            first = first[first + gap < len(keys)]
            first = first[keys[first] == keys[first + gap]]
            linked = np.isin(patches[first] * self.count + patches[first + gap], self._touching)
            others = first[~linked]
            farthest = np.square(trajectories[others] - trajectories[others + gap]).sum(axis=2).max(axis=1)
            linked[~linked] = farthest < (_MAX_SEPARATION * self._size) ** 2
            found.append(first[linked, None] + (0, gap))
        return np.concatenate(found)


def _morton(cells: np.ndarray) -> np.ndarray:
    bits = range(int(cells.max()).bit_length())
    return sum((((cells >> bit) & 1) @ (1, 2, 4) << 3 * bit for bit in bits), np.zeros(len(cells), np.int64))


def build_lattice(
    surface: Surface,
    posed: list[np.ndarray],
    skin_samples: SkinSamples,
    samples: DensitySamples,
    voxel: float,
    grid: np.ndarray | None = None,
) -> tuple[Lattice, np.ndarray]:
    """The lattice that holds all samples, and each sample's brick. It is aligned to the point `grid`."""
    size = BRICK * voxel
    origin = samples.positions.min(axis=0).astype(np.float64) - 0.5 * voxel
    if grid is not None:
        origin = grid + np.floor((origin - grid) / size) * size
    cells = ((samples.positions - origin) / size).astype(np.int64)
    patches = _Patches(surface, posed, size)
    nearest_corner = skin_samples.weights.argmax(axis=1)[:, None]
    nearest_vertex = np.take_along_axis(skin_samples.vertices, nearest_corner, 1)[:, 0]
    shape = (*(cells.max(axis=0) + 2), patches.count)

    def distinct(coordinates: np.ndarray, patch_ids: np.ndarray) -> tuple[np.ndarray, ...]:
        keys, inverse = np.unique(
            np.ravel_multi_index((*coordinates.T, patch_ids), shape), return_inverse=True
        )
        *xyz, patch = np.unravel_index(keys, shape)
        return np.stack(xyz, axis=1), patch, keys // patches.count, inverse

    cell, patch, key, piece_of_point = distinct(
        cells, patches.of_vertex[nearest_vertex][samples.root_indices]
    )
    brick_of_piece = connected_components(patches.links(key, patch, origin + (cell + 0.5) * size), len(cell))
    first_piece = np.unique(brick_of_piece, return_index=True)[1]

    point, corner_patch, key, items = distinct(
        (cell[:, None] + CORNER_OFFSETS).reshape(-1, 3), patch.repeat(8)
    )
    items = items.reshape(-1, 8)
    same_brick = np.stack([items, items[first_piece[brick_of_piece]]], axis=2).reshape(-1, 2)
    links = np.concatenate([patches.links(key, corner_patch, origin + point * size), same_brick])
    corners = connected_components(links, len(point))[items[first_piece]]

    order = np.argsort(_morton(cell[first_piece]), kind="stable")
    lattice = Lattice(origin, voxel, cell[first_piece][order], renumbered(corners[order])[0])
    return lattice, np.argsort(order)[brick_of_piece][piece_of_point]


def renumbered(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ids from 0 in order of first use, which keeps neighbours close in memory; and the old id of each."""
    old, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[inverse].reshape(ids.shape), old[order]


def node_indices(corners: np.ndarray) -> np.ndarray:
    """The feature table's row (N, NODES, NODES, NODES) for each brick's nodes. Bricks share face nodes."""
    z, y, x = np.indices((NODES,) * 3)
    corner = x // BRICK + 2 * (y // BRICK) + 4 * (z // BRICK)
    keys = corners[:, corner].astype(np.int64) * BRICK**3 + (
        (z % BRICK * BRICK + y % BRICK) * BRICK + x % BRICK
    )
    used = np.zeros(keys.max() + 1, bool)
    used[keys] = True
    return (np.cumsum(used, dtype=np.int32) - 1)[keys]


def trilinear_weights(fractions: np.ndarray) -> np.ndarray:
    """(M, 8), in the order of CORNER_OFFSETS."""
    x, y, z = (np.stack([1 - f, f], axis=1) for f in fractions.T)
    return (z[:, :, None, None] * y[:, None, :, None] * x[:, None, None, :]).reshape(-1, 8)
