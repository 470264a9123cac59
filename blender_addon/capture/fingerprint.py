"""Whether a file still holds the animal of a dataset. Saving it again must not change the answer."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import bpy
import numpy as np

from neuralpets_core.animal import Skeleton, Skin, Strands

from .. import versions
from ..scene.geometry import read_array
from ..scene.parts import rendered_objects
from ..scene.shading import materials_of, used_nodes
from .posing import CapturePose

Animal = tuple[Skeleton, Skin, Strands]
_CYCLES_LOOK = (
    *("max_bounces", "diffuse_bounces", "glossy_bounces", "transmission_bounces", "transparent_max_bounces"),
    *("film_exposure", "pixel_filter_type", "filter_width", "sample_clamp_direct", "sample_clamp_indirect"),
)
_LAMP_LOOK = ("type", "energy", "color", "angle", "size", "spot_size", "shadow_soft_size")
_NODE_LOOK = (
    "mute",
    "operation",
    "blend_type",
    "attribute_name",
    "parametrization",
    "sun_elevation",
    "sun_rotation",
)


def _digest(facts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for fact in facts:
        if fact is None or isinstance(fact, str):
            digest.update(repr(fact).encode(errors="replace"))
        else:
            digest.update(
                (np.array(fact, np.float64).round(4) + 0.0).tobytes()
            )  # adding 0 clears a minus zero
    return digest.hexdigest()[:32]


def _shader_facts(owner: Any) -> Iterator[Any]:
    for node in used_nodes(owner):
        yield node.bl_idname
        yield from (getattr(node, name, None) for name in _NODE_LOOK)
        for socket in (*node.inputs, *node.outputs):
            if (
                socket.type in ("VALUE", "RGBA", "VECTOR")
                and socket.enabled
                and socket.is_linked == socket.is_output
            ):
                yield socket.default_value
        if image := getattr(node, "image", None):
            yield image.name
        if ramp := getattr(node, "color_ramp", None):
            yield [(stop.position, *stop.color) for stop in ramp.elements]


def look_digest(animal: set[Any]) -> str:
    """Of the animal's materials, the lamps, the world and the light paths."""
    scene: Any = bpy.context.scene
    lamps = sorted(
        (found for found in rendered_objects() if found.type == "LIGHT"), key=lambda found: found.name
    )
    facts = [getattr(scene.cycles, name) for name in _CYCLES_LOOK]
    for lamp in lamps:
        facts += [lamp.matrix_world, *(getattr(lamp.data, name, None) for name in _LAMP_LOOK)]
    for owner in (*materials_of(animal), scene.world):
        facts += list(_shader_facts(owner)) or [
            getattr(owner, "diffuse_color", getattr(owner, "color", None))
        ]
    return _digest(facts)


def motion_digest(actions: Sequence[Any], supplied: Sequence[CapturePose]) -> str:
    facts: list[Any] = []
    for action in actions:
        for curve in versions.action_fcurves(action):
            facts += [curve.data_path, read_array(curve.keyframe_points, "co", (2,))]
    for stance in supplied:
        facts += [*stance.offsets, *stance.offsets.values()]
    return _digest(facts)


def animal_difference(old: Animal, new: Animal) -> str:
    """Which of "skeleton", "mesh" and "fur" differs first, or nothing."""
    tolerance = 2e-4 * float(np.ptp(old[1].vertices, axis=0).max())

    def same(first: np.ndarray, second: np.ndarray, within: float) -> bool:
        return first.shape == second.shape and np.allclose(first, second, rtol=1e-4, atol=within)

    if old[0].names != new[0].names or not same(old[0].rig_from_bone, new[0].rig_from_bone, 1e-4):
        return "skeleton"
    if not same(old[1].vertices, new[1].vertices, tolerance) or not same(
        old[1].bone_weights, new[1].bone_weights, 1e-3
    ):
        return "mesh"
    if not same(old[2].points, new[2].points, tolerance) or not same(
        old[2].radii, new[2].radii, tolerance / 100
    ):
        return "fur"
    return ""
