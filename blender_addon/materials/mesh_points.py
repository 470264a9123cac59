"""Shading points on the triangles of one part of the skin."""

from functools import cached_property

import bpy
import numpy as np

from neuralpets_core.geometry.mesh import weld_vertices
from neuralpets_core.geometry.vectors import dot, unit

from ..scene.geometry import read_array, read_positions
from .points import ObjectPlacement, ShadingPoints, constant, object_random, read_attribute, texture_space

_SAME_NORMAL = np.cos(np.radians(1))  # custom normals are stored rounded, differently on each side of a seam


class MeshPart:
    """An evaluated mesh by triangle corners, in the order that `read_skin` gives. It borrows the mesh."""

    def __init__(self, evaluated: bpy.types.Object, mesh: bpy.types.Mesh) -> None:
        obj: bpy.types.Object = evaluated.original
        self.mesh = mesh
        matrix = np.array(evaluated.matrix_world, np.float32)
        self.placement = ObjectPlacement(obj, matrix, constant(object_random(obj)))
        loops = read_array(mesh.loop_triangles, "loops", (3,), np.int32)
        self._loops = loops[:, ::-1] if evaluated.matrix_world.is_negative else loops
        self.vertices = read_array(mesh.loops, "vertex_index", dtype=np.int32)[self._loops]
        self._faces = read_array(mesh.loop_triangle_polygons, "value", dtype=np.int32)
        self._attributes: dict[str, np.ndarray | None] = {}

    @cached_property
    def normals(self) -> np.ndarray:
        return read_array(self.mesh.corner_normals, "vector", (3,))[self._loops]

    def attribute(self, name: str) -> np.ndarray | None:
        """(T, 3, C)."""
        if name not in self._attributes:
            self._attributes[name] = None
            stored = self.mesh.attributes.get(name)
            indices = {
                "POINT": self.vertices,
                "CORNER": self._loops,
                "FACE": self._faces[:, None].repeat(3, 1),
            }
            if stored and stored.domain in indices and (values := read_attribute(stored)) is not None:
                self._attributes[name] = values[indices[stored.domain]]
        return self._attributes[name]

    def material_indices(self) -> np.ndarray:
        indices = self.attribute("material_index")
        return np.zeros(len(self._faces), int) if indices is None else indices[:, 0, 0].astype(int)

    def normal_ids(self) -> np.ndarray:
        """(T, 3), from 0: the same for corners with one position and one normal, but for flat faces."""
        places = weld_vertices(np.nan_to_num(read_positions(self.mesh)))[1][self.vertices].astype(np.int64)
        flat = self.attribute("sharp_face")
        if flat is not None and not self.mesh.has_custom_normals:
            places |= np.where(flat[..., 0] > 0, self._faces[:, None].astype(np.int64) + 1 << 32, 0)
        places, normals = places.ravel(), self.normals.reshape(-1, 3)
        leaders, pending = np.empty(len(places), np.int64), np.argsort(places, kind="stable")
        while len(pending):  # the first pending corner at each place takes those that match it
            is_first = np.diff(places[pending], prepend=-1) != 0
            first = pending[is_first][is_first.cumsum() - 1]
            matches = is_first | (dot(normals[pending], normals[first])[:, 0] > _SAME_NORMAL)
            leaders[pending[matches]] = first[matches]
            pending = pending[~matches]
        return ((leaders == np.arange(len(leaders))).cumsum() - 1)[leaders].reshape(-1, 3).astype(np.int32)


class MeshPoints(ShadingPoints):
    """The same barycentric `weights` (P, 3) in each of the `triangles` (N,). Values are (N, P, C)."""

    def __init__(self, part: MeshPart, triangles: np.ndarray, weights: np.ndarray) -> None:
        super().__init__(part.placement)
        self._part, self._triangles, self._weights = part, triangles, weights.astype(np.float32)
        self.inputs_read: set[str] = set()  # names of attributes; the normal counts as the position

    def _interpolated(self, corners: np.ndarray) -> np.ndarray:
        return self._weights @ corners[self._triangles]

    def position(self) -> np.ndarray:
        position = self.attribute("position")
        assert position is not None
        return position

    def normal(self) -> np.ndarray:
        self.inputs_read.add("position")
        return unit(self._interpolated(self._part.normals))

    def generated(self) -> np.ndarray:
        scale, offset = texture_space(self.placement.obj)
        return self.position() * scale + offset

    def attribute(self, name: str) -> np.ndarray | None:
        corners = self._part.attribute(name)
        if corners is None:
            return None
        self.inputs_read.add(name)
        return self._interpolated(corners)

    def default_uv_name(self) -> str:
        return next((layer.name for layer in self._part.mesh.uv_layers if layer.active_render), "")

    def default_colour_name(self) -> str:
        return self._part.mesh.attributes.default_color_name or ""


class UvPoints(MeshPoints):
    """Points in UV space, for a material that reads nothing of the mesh but one UV map."""

    def __init__(self, part: MeshPart, uv: np.ndarray) -> None:
        super().__init__(part, np.empty(0, int), np.empty((0, 3)))
        self._uv = uv.astype(np.float32)

    def attribute(self, name: str) -> np.ndarray | None:
        return None if self._part.attribute(name) is None else self._uv
