"""The scene's meshes as ground and obstacles."""

from collections.abc import Collection

import bpy
import numpy as np
from mathutils.bvhtree import BVHTree

from neuralpets_core.motion.ground import Ground
from neuralpets_core.motion.rig_measures import Quadruped

from ..scene.access import mesh_of, pose_of, present
from ..scene.geometry import read_array, read_positions, transform_points
from ..scene.parts import moved_objects

_DOWN = (0.0, 0.0, -1.0)


class SceneGround(Ground):
    """With nothing under the animal at the start, it stands on an unseen, endless floor among the meshes."""

    def __init__(self, body: Quadruped, pieces: list[tuple[str, np.ndarray, np.ndarray]]) -> None:
        super().__init__(float(body.origin[2]))
        self._names, points, triangles = zip(*pieces, strict=True)
        starts = np.cumsum([0, *map(len, points)])
        self._ends = np.cumsum([len(each) for each in triangles])
        vertices = np.concatenate(points)
        faces = np.concatenate([each + start for each, start in zip(triangles, starts, strict=False)])
        self._tree = BVHTree.FromPolygons(vertices.tolist(), faces.tolist(), all_triangles=True)
        self.bounds = (*vertices.min(axis=0)[:2], *vertices.max(axis=0)[:2])
        x, y, _ = body.origin
        floor = self._tree.ray_cast((x, y, self.level + 0.8 * body.height), _DOWN, 2 * body.height)[0]
        self._has_floor = floor is not None
        self.level = floor.z if floor else self.level

    def height(self, x: float, y: float, below: float) -> float | None:
        hit = self._tree.ray_cast((x, y, below), _DOWN)[0]
        if self._has_floor:
            return None if hit is None else hit.z
        return self.level if hit is None else max(hit.z, self.level)

    def hit(self, origin: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        found = self._tree.ray_cast(origin.tolist(), direction.tolist())[0]
        if found is not None:
            return np.array(found)
        return None if self._has_floor else super().hit(origin, direction)

    def obstacle(self, x: float, y: float, z: float, radius: float) -> str | None:
        triangle = self._tree.find_nearest((x, y, z), radius)[2]
        return None if triangle is None else self._names[np.searchsorted(self._ends, triangle, "right")]


def scene_ground(
    rig: bpy.types.Object, body: Quadruped, ignored: Collection[bpy.types.Object] = ()
) -> Ground:
    """From every mesh that is visible and rendered, less the animal, `ignored` and their children."""
    left_out = {
        rig,
        *moved_objects(rig),
        *ignored,
        *(child for each in ignored for child in each.children_recursive),
    }
    left_out |= {bone.custom_shape for bone in pose_of(rig).bones if bone.custom_shape}
    pieces = []
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        found = present(instance.object)
        owner = (present(instance.parent) if instance.is_instance else found).original
        if found.type != "MESH" or owner in left_out or owner.hide_render:
            continue
        matrix = np.array(instance.matrix_world)
        # Scattered grass and pebbles are walked through, and there can be a million of them.
        if (
            instance.is_instance
            and np.ptp(transform_points(matrix, np.array(found.bound_box)), axis=0).max() < 0.6 * body.height
        ):
            continue
        triangles = read_array(mesh_of(found).loop_triangles, "vertices", (3,), np.int32)
        if len(triangles):
            pieces.append((owner.name, transform_points(matrix, read_positions(mesh_of(found))), triangles))
    return SceneGround(body, pieces) if pieces else Ground(float(body.origin[2]))
