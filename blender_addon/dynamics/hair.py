"""Which of the animal's hair moves, and reading it as point clouds."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np
from mathutils.kdtree import KDTree

from neuralpets_core.animal import Skin, Strands
from neuralpets_core.dynamics.history import MAX_CARRIERS
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.vectors import unit

from ..scene.parts import moved_objects
from ..scene.strands import read_strands, strands_in

CLOUD_POINTS = 4096
_CLOUD_STRANDS = 2000
_LONG = 0.075  # of the animal's length


def simulated_systems(found: Any) -> list[Any]:
    return [system for system in found.particle_systems if system.use_hair_dynamics]


def moving_hair(rig: Any, names: Sequence[str] | None, size: float) -> list[Any]:
    """The named objects; else those with Blender's hair dynamics; else the Hair Curves that are long."""
    animal = sorted(moved_objects(rig), key=lambda found: found.name)
    able = [found for found in animal if found.type == "CURVES" or simulated_systems(found)]
    choices = ", ".join(f'"{found.name}"' for found in able) or "none"
    if missing := set(names or ()) - {found.name for found in able}:
        raise PetError(
            f'"{min(missing)}" is no Hair Curves object of the animal, and has no hair dynamics. '
            f"It has {choices}."
        )
    if names:
        return [found for found in able if found.name in names]

    def is_long(found: Any) -> bool:
        lengths = np.linalg.norm(np.diff(read_strands(rig, 500, objects=[found]).points, axis=1), axis=2).sum(
            axis=1
        )
        return bool(len(lengths) and np.percentile(lengths, 90) > _LONG * size)

    hair = [found for found in able if found.type != "CURVES"] or list(filter(is_long, able))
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
    shares = np.bincount(skin.bone_indices[roots].ravel(), skin.bone_weights[roots].ravel())
    return sorted(
        bone for bone in np.argsort(-shares)[:MAX_CARRIERS].tolist() if shares[bone] >= 0.05 * shares.max()
    )


def show_in_viewport(hair: Sequence[Any]) -> None:
    """As it renders, so that each frame's hair can be read without a render."""
    for found in hair:
        found.hide_viewport = False
        for modifier in found.modifiers:
            if found.type == "CURVES" or modifier.type == "PARTICLE_SYSTEM":
                modifier.show_viewport = modifier.show_render
        for settings in (system.settings for system in found.particle_systems):
            settings.display_percentage, settings.display_step = 100, settings.render_step
            settings.child_percent = settings.rendered_child_count


def read_now(hair: Sequence[Any]) -> np.ndarray:
    """(S, P, 3): the same strands in every frame."""
    most = _CLOUD_STRANDS if all(found.type == "CURVES" for found in hair) else _CLOUD_STRANDS // 3
    return strands_in(bpy.context.evaluated_depsgraph_get(), set(hair), most).points


def clouds(strands: Sequence[np.ndarray], random: np.random.Generator) -> dict[str, np.ndarray]:
    """The cloud fields of `Frames`. Each frame has other points, so nothing is left of the strands."""
    if len({each.shape for each in strands}) > 1:
        raise PetError(
            "The number of strands changes from frame to frame, so their flow is unknown. Keep it fixed."
        )
    rows = []
    for frame, now in enumerate(strands):
        reach = np.linalg.norm(np.diff(now, axis=1), axis=2).cumsum()
        strand, key = np.divmod(
            np.searchsorted(reach, random.random(CLOUD_POINTS) * reach[-1]), now.shape[1] - 1
        )
        share = random.random((CLOUD_POINTS, 1), np.float32)
        here, after, before = (
            each[strand, key] * (1 - share) + each[strand, key + 1] * share
            for each in (now, strands[min(frame + 1, len(strands) - 1)], strands[max(frame - 1, 0)])
        )
        way = now[strand, key + 1] - now[strand, key]
        rows.append((here, unit(way), after - here, before - here))
    fields = dict(
        zip(("points", "directions", "forward", "backward"), np.concatenate(rows, axis=1), strict=True)
    )
    return fields | {"counts": np.full(len(strands), CLOUD_POINTS)}
