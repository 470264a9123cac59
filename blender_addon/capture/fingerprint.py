"""Whether a file still holds the animal of a dataset. Saving it again must not change the answer."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence

import bpy
import numpy as np

from neuralpets_core.animal import Skeleton, Skin, Strands

from .. import versions
from ..scene.geometry import read_array
from ..scene.layers import rendered_objects
from ..scene.shading import materials_of, used_nodes
from .posing import CapturePose

Animal = tuple[Skeleton, Skin, Strands]
_CYCLES_PROPERTIES = (
    *("max_bounces", "diffuse_bounces", "glossy_bounces", "transmission_bounces", "transparent_max_bounces"),
    *("film_exposure", "pixel_filter_type", "filter_width", "sample_clamp_direct", "sample_clamp_indirect"),
)
_LIGHT_PROPERTIES = ("type", "energy", "color", "angle", "size", "spot_size", "shadow_soft_size")
_NODE_PROPERTIES = (
    "mute",
    "operation",
    "blend_type",
    "attribute_name",
    "parametrization",
    "sun_elevation",
    "sun_rotation",
)


def _digest(values: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for value in values:
        if value is None or isinstance(value, str):
            digest.update(repr(value).encode(errors="replace"))
        else:
            rounded = np.array(value, np.float64).round(4) + 0.0  # adding 0 turns -0 into 0
            digest.update(rounded.tobytes())
    return digest.hexdigest()[:32]


def _shader_values(owner: object) -> Iterator[object]:
    for node in used_nodes(owner):
        yield node.bl_idname
        yield from (getattr(node, name, None) for name in _NODE_PROPERTIES)
        for socket in (*node.inputs, *node.outputs):
            if (
                socket.type in ("VALUE", "RGBA", "VECTOR")
                and socket.enabled
                and socket.is_linked == socket.is_output
            ):
                yield getattr(socket, "default_value")  # noqa: B009 (only subclasses have it in the stubs)
        if image := getattr(node, "image", None):
            yield image.name
        if ramp := getattr(node, "color_ramp", None):
            yield [(stop.position, *stop.color) for stop in ramp.elements]


def look_digest(animal: set[bpy.types.Object]) -> str:
    """Of the animal's materials, the lamps, the world and the light paths."""
    scene = bpy.context.scene
    lights = sorted((obj for obj in rendered_objects() if obj.type == "LIGHT"), key=lambda obj: obj.name)
    values = [getattr(scene.cycles, name) for name in _CYCLES_PROPERTIES]
    for light in lights:
        values += [light.matrix_world, *(getattr(light.data, name, None) for name in _LIGHT_PROPERTIES)]
    for owner in (*materials_of(animal), scene.world):
        values += list(_shader_values(owner)) or [
            getattr(owner, "diffuse_color", getattr(owner, "color", None))
        ]
    return _digest(values)


def motion_digest(actions: Sequence[bpy.types.Action], supplied: Sequence[CapturePose]) -> str:
    values: list[object] = []
    for action in actions:
        for curve in versions.action_fcurves(action):
            values += [curve.data_path, read_array(curve.keyframe_points, "co", (2,))]
    for recipe in supplied:
        values += [*recipe.offsets, *recipe.offsets.values()]
    return _digest(values)


def animal_difference(old: Animal, new: Animal) -> str:
    """Which of "skeleton", "mesh" and "fur" differs first, or ""."""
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
