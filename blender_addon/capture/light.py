"""The scene's main light, and a neutral studio for a scene that has none."""

import math
from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.lighting import LUMINANCE, sky_directions, studio_lighting
from neuralpets_core.progress import Progress, Report

from .. import versions
from ..scene.access import light_of, present
from ..scene.layers import rendered_objects
from ..scene.lighting.reader import DIM_WORLD, STUDIO_WARNING, render_here
from ..scene.lighting.world import read_world, world_of
from ..scene.overrides import set_known
from ..scene.shading import materials_of, used_nodes
from ..scene.strands import instance_owner

_UP = np.array([0.0, 0.0, 1.0])


def light_animal(animal: set[bpy.types.Object], centre: np.ndarray, report: Report) -> np.ndarray:
    """Add the studio if nothing lights the scene. Returns the direction towards the main light."""
    lights = [
        _irradiance(light_of(present(instance.object)), np.array(instance.matrix_world), centre)
        for instance in _light_instances()
    ]
    strength, direction = max(lights, key=lambda light: light[0], default=(0.0, _UP))
    if strength > 0:
        return direction
    brightness, mean_direction = _world_light()
    if brightness < DIM_WORLD and not lights and not _any_emissive(rendered_objects() - animal):
        report(Progress("Reading", warning=STUDIO_WARNING))
        return _add_studio(bpy.context.scene)
    return (
        mean_direction / np.linalg.norm(mean_direction)
        if np.linalg.norm(mean_direction) > 0.02 * brightness
        else _UP
    )


def _energy(light: Any) -> float:  # the stubs have it only on the subclasses of Light
    return light.energy


def _light_instances() -> Iterator[bpy.types.DepsgraphObjectInstance]:
    rendered = rendered_objects()
    for obj in rendered:
        if obj.type == "LIGHT" and obj.hide_viewport:
            obj.hide_viewport = False
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        obj = present(instance.object)
        if (
            obj.type == "LIGHT"
            and _energy(light_of(obj)) > 0
            and instance_owner(instance).original in rendered
        ):
            yield instance


def _irradiance(
    light: bpy.types.Light, world_from_light: np.ndarray, point: np.ndarray
) -> tuple[float, np.ndarray]:
    """A light's irradiance at `point`, ignoring shadows, and the direction towards it."""
    power = _energy(light) * 2 ** getattr(light, "exposure", 0) * float(LUMINANCE @ light.color)
    z_axis = world_from_light[:3, 2] / max(np.linalg.norm(world_from_light[:3, 2]), 1e-12)
    if light.type == "SUN":
        return power, z_axis
    offset = world_from_light[:3, 3] - point
    distance = float(np.linalg.norm(offset))
    if distance == 0:
        return 0.0, _UP
    facing = float(z_axis @ offset) / distance
    if light.type == "AREA":
        power *= 4 * max(facing, 0)
    elif isinstance(light, bpy.types.SpotLight) and facing < math.cos(light.spot_size / 2):
        power = 0
    return power / (4 * math.pi * distance**2), offset / distance


def _world_light() -> tuple[float, np.ndarray]:
    """The world's mean luminance, and the mean of direction times luminance."""
    world, frame = world_of(bpy.context.evaluated_depsgraph_get()), bpy.context.scene.frame_current
    suns, sky = present(read_world(world, frame, render_here, lambda _: None))
    directions = np.vstack([sky_directions().reshape(-1, 3), *(-sun.axis for sun in suns)])
    colours = np.vstack([sky.reshape(-1, 3) / sky[..., 0].size, *(sun.colour / (4 * np.pi) for sun in suns)])
    weights = colours @ LUMINANCE
    return float(weights.sum()), weights @ directions


def _any_emissive(objects: set[bpy.types.Object]) -> bool:
    for node in (node for material in materials_of(objects) for node in used_nodes(material)):
        if node.type == "EMISSION":
            return True
        if node.type == "BSDF_PRINCIPLED":
            inputs: Any = node.inputs  # the stubs cannot tell a socket's class from its name
            colour, strength = inputs["Emission Color"], inputs["Emission Strength"]
            if (colour.is_linked or any(colour.default_value[:3])) and (
                strength.is_linked or strength.default_value
            ):
                return True
    return False


def _add_studio(scene: bpy.types.Scene) -> np.ndarray:
    """Returns the direction towards its sun."""
    studio = studio_lighting()
    (key,) = studio.lights
    scene.world = bpy.data.worlds.new("Studio")
    nodes = versions.shader_tree(scene.world).nodes
    background = next(node for node in nodes if node.type == "BACKGROUND")
    background.inputs["Color"].default_value = (*studio.sky[0, 0], 1)
    sun = bpy.data.objects.new("Studio Key", bpy.data.lights.new("Studio Key", "SUN"))
    set_known(sun.data, energy=key.colour[0], angle=2 * math.atan(key.radius))
    sun.rotation_euler = Vector(-key.axis).to_track_quat("Z", "Y").to_euler()
    present(scene.collection).objects.link(sun)
    return -key.axis
