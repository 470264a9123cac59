"""Which of the animal's hair moves, and reading it as point clouds."""

from collections.abc import Sequence

import bpy
import numpy as np
from mathutils.kdtree import KDTree

from neuralpets_core.animal import Skin, Strands
from neuralpets_core.dynamics.history import MAX_CARRIERS
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.vectors import unit

from ..scene.access import present
from ..scene.parts import moved_objects
from ..scene.strands import read_strands, strands_in

CLOUD_POINTS = 4096
_CLOUD_STRANDS = 2000
_LONG = 0.075  # of the animal's length


def simulated_systems(obj: bpy.types.Object) -> list[bpy.types.ParticleSystem]:
    return [system for system in obj.particle_systems if system.use_hair_dynamics]


def moving_hair(rig: bpy.types.Object, names: Sequence[str] | None, size: float) -> list[bpy.types.Object]:
    """The named objects; else those with Blender's hair dynamics; else the Hair Curves that are long."""
    animal = sorted(moved_objects(rig), key=lambda obj: obj.name)
    candidates = [obj for obj in animal if obj.type == "CURVES" or simulated_systems(obj)]
    choices = ", ".join(f'"{obj.name}"' for obj in candidates) or "none"
    if missing := set(names or ()) - {obj.name for obj in candidates}:
        raise PetError(
            f'"{min(missing)}" is no Hair Curves object of the animal, and has no hair dynamics. '
            f"It has {choices}."
        )
    if names:
        return [obj for obj in candidates if obj.name in names]

    def is_long(obj: bpy.types.Object) -> bool:
        lengths = np.linalg.norm(np.diff(read_strands(rig, 500, objects=[obj]).points, axis=1), axis=2).sum(
            axis=1
        )
        return bool(len(lengths) and np.percentile(lengths, 90) > _LONG * size)

    hair = [obj for obj in candidates if obj.type != "CURVES"] or list(filter(is_long, candidates))
    if not hair:
        raise PetError(
            f"The animal has no long Hair Curves and no hair dynamics. "
            f"Name its hair with --hair; it has {choices}."
        )
    return hair


def nearest_vertices(skin: Skin, points: np.ndarray) -> np.ndarray:
    tree = KDTree(len(skin.vertices))
    for index, vertex in enumerate(skin.vertices.tolist()):
        tree.insert(vertex, index)
    tree.balance()
    return np.array([tree.find(point)[1] for point in points.tolist()])


def carrying_bones(skin: Skin, hair: Strands) -> list[int]:
    """Those with the most hair on them."""
    roots = nearest_vertices(skin, hair.points[:: len(hair.points) // 2000 + 1, 0])
    weights = np.bincount(skin.bone_indices[roots].ravel(), skin.bone_weights[roots].ravel())
    return sorted(
        bone for bone in np.argsort(-weights)[:MAX_CARRIERS].tolist() if weights[bone] >= 0.05 * weights.max()
    )


def show_in_viewport(hair: Sequence[bpy.types.Object]) -> None:
    """Show the hair with its render settings, so that each frame's hair can be read without a render."""
    for obj in hair:
        obj.hide_viewport = False
        for modifier in obj.modifiers:
            if obj.type == "CURVES" or modifier.type == "PARTICLE_SYSTEM":
                modifier.show_viewport = modifier.show_render
        for settings in (present(system.settings) for system in obj.particle_systems):
            settings.display_percentage, settings.display_step = 100, settings.render_step
            settings.child_percent = settings.rendered_child_count


def read_current_strands(hair: Sequence[bpy.types.Object]) -> np.ndarray:
    """(S, P, 3): the same strands in every frame."""
    max_strands = _CLOUD_STRANDS if all(obj.type == "CURVES" for obj in hair) else _CLOUD_STRANDS // 3
    return strands_in(bpy.context.evaluated_depsgraph_get(), set(hair), max_strands).points


def clouds(strands: Sequence[np.ndarray], random: np.random.Generator) -> dict[str, np.ndarray]:
    """The cloud fields of `HairFrames`. Points are sampled anew in each frame."""
    if len({each.shape for each in strands}) > 1:
        raise PetError(
            "The number of strands changes from frame to frame, so their flow is unknown. Keep it fixed."
        )
    rows = []
    for frame, current in enumerate(strands):
        arc_lengths = np.linalg.norm(np.diff(current, axis=1), axis=2).cumsum()
        strand, key = np.divmod(
            np.searchsorted(arc_lengths, random.random(CLOUD_POINTS) * arc_lengths[-1]), current.shape[1] - 1
        )
        fraction = random.random((CLOUD_POINTS, 1), np.float32)
        points, after, before = (
            each[strand, key] * (1 - fraction) + each[strand, key + 1] * fraction
            for each in (current, strands[min(frame + 1, len(strands) - 1)], strands[max(frame - 1, 0)])
        )
        tangents = current[strand, key + 1] - current[strand, key]
        rows.append((points, unit(tangents), after - points, before - points))
    fields = dict(
        zip(("points", "directions", "forward", "backward"), np.concatenate(rows, axis=1), strict=True)
    )
    return fields | {"counts": np.full(len(strands), CLOUD_POINTS)}
