"""The triangles of the objects round an animal, each read again only after it has changed."""

from collections.abc import Callable
from dataclasses import dataclass

import bpy
import numpy as np

from neuralpets_core.geometry.vectors import scatter_sum
from neuralpets_core.lighting import LUMINANCE, Surroundings

from ..access import mesh_of
from ..geometry import read_array, read_positions
from . import changes
from .materials import MeanSurface, mean_surface

MAX_MESH_TRIANGLES = 30_000
_MIN_OPACITY = 0.3  # leaves on cards cast shadows, and windows do not
_BRIGHT_RADIANCE = 3.0


@dataclass(frozen=True, eq=False)
class SceneMesh:
    """An object's triangles in its own space."""

    surface: Surroundings
    is_opaque: np.ndarray  # (N,) bool
    is_bright: np.ndarray  # (N,) bool: it glows enough to stand for a lamp
    bounds: np.ndarray  # (2, 3)


class MeshCache:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._meshes: dict[object, SceneMesh | None] = {}
        self._previous: dict[object, SceneMesh | None] = {}
        self._surfaces: dict[int, tuple[int, MeanSurface]] = {}
        self._checked: dict[int, MeanSurface] = {}
        self._default = mean_surface(None)

    def start_scan(self) -> None:
        """Meshes that are not asked for between two calls are forgotten."""
        self._previous, self._meshes, self._checked = self._meshes, {}, {}

    def mesh(self, evaluated: bpy.types.Object) -> SceneMesh | None:
        """The same object while the geometry and materials stay. None if it has no triangles."""
        surfaces = tuple(self._surface(slot.material) for slot in evaluated.material_slots)
        data = mesh_of(evaluated)
        key = evaluated.original.session_uid, data.as_pointer(), changes.reshaped_at(evaluated), surfaces
        if key not in self._meshes:
            known = key in self._previous
            self._meshes[key] = (
                self._previous[key] if known else _read_mesh(data, surfaces or (self._default,))
            )
        return self._meshes[key]

    def _surface(self, material: bpy.types.Material | None) -> MeanSurface:
        if material is None:
            return self._default
        uid = material.original.session_uid
        if uid not in self._checked:
            stamp = changes.changed_at([material, material.node_tree])
            known = self._surfaces.get(uid)
            if known is None or known[0] != stamp:
                surface = mean_surface(material)
                if known and all(map(np.array_equal, vars(surface).values(), vars(known[1]).values())):
                    surface = known[1]
                self._surfaces[uid] = stamp, surface
            self._checked[uid] = self._surfaces[uid][1]
            if self._checked[uid].has_volume:
                self._warn(
                    f'The material "{material.name}" has a volume, which neither shades nor lights the pet.'
                )
        return self._checked[uid]


def _read_mesh(mesh: bpy.types.Mesh, surfaces: tuple[MeanSurface, ...]) -> SceneMesh | None:
    points = read_positions(mesh)
    corners = read_array(mesh.loop_triangles, "vertices", (3,), np.int32)
    slots = np.zeros(len(corners), np.int32)
    if len(surfaces) > 1:
        slots = read_array(mesh.loop_triangles, "material_index", (), np.int32).clip(0, len(surfaces) - 1)
    albedo = np.array([surface.albedo for surface in surfaces], np.float32)
    emission = np.array([surface.emission for surface in surfaces], np.float32)
    is_opaque = np.array([surface.opacity >= _MIN_OPACITY for surface in surfaces])
    is_bright = emission @ LUMINANCE >= _BRIGHT_RADIANCE
    kept = (is_opaque | is_bright)[slots] & np.isfinite(points).all(axis=1)[corners].all(axis=1)
    corners, slots = corners[kept], slots[kept]
    if len(corners) > MAX_MESH_TRIANGLES:
        points, corners, kept = cluster_vertices(np.nan_to_num(points), corners, MAX_MESH_TRIANGLES)
        slots = slots[kept]
    if not len(corners):
        return None
    triangles = points[corners]
    bounds = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
    surface = Surroundings(triangles, albedo[slots], emission[slots])
    return SceneMesh(surface, is_opaque[slots], is_bright[slots], bounds)


def cluster_vertices(
    points: np.ndarray, corners: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge vertices in a grid. Returns points, at most `budget` triangles, and their old indices."""
    edges = points[corners[:, 1:]] - points[corners[:, :1]]
    area = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum(dtype=float) / 2
    offsets = points - points.min(axis=0)
    cell = max(np.sqrt(3 * area / budget), float(offsets.max()) * 1e-5, 1e-12)
    while True:
        cells = (offsets / cell).astype(np.int64) @ (1 << 40, 1 << 20, 1)
        _, clusters, counts = np.unique(cells, return_inverse=True, return_counts=True)
        merged = clusters[corners]
        kept = np.flatnonzero((merged != np.roll(merged, 1, axis=1)).all(axis=1))
        kept = kept[np.sort(np.unique(np.sort(merged[kept], axis=1), axis=0, return_index=True)[1])]
        if len(kept) <= budget:
            means = scatter_sum(clusters, points, len(counts)) / counts[:, None].astype(np.float32)
            return means, merged[kept], kept
        cell *= 1.1 * np.sqrt(len(kept) / budget)
