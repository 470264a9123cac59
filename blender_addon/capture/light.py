"""The scene's main light, and a neutral studio for a scene that has none."""

import math
from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.progress import Progress, Report

from .. import versions
from ..scene.access import camera_of, light_of, present
from ..scene.camera import add_camera
from ..scene.cycles import load_exr, saved_render, use_exr
from ..scene.overrides import overriding, set_known
from ..scene.parts import rendered_objects
from ..scene.shading import materials_of, used_nodes
from ..scene.strands import instance_owner

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
_UP = np.array([0.0, 0.0, 1.0])
_DIM_WORLD = 0.06  # Blender's default grey world is 0.05, and is not meant as lighting
_STUDIO_KEY = Vector((0.35, -0.45, 0.82)).normalized()


def light_animal(animal: set[bpy.types.Object], centre: np.ndarray, report: Report) -> np.ndarray:
    """Add the studio if nothing lights the scene. Returns the direction towards the main light."""
    lights = [
        _irradiance(light_of(present(instance.object)), np.array(instance.matrix_world), centre)
        for instance in _light_instances()
    ]
    strength, direction = max(lights, key=lambda light: light[0], default=(0.0, _UP))
    if strength > 0:
        return direction
    brightness, mean_direction = _world_light(bpy.context.scene.world)
    if brightness < _DIM_WORLD and not lights and not _any_emissive(rendered_objects() - animal):
        report(
            Progress("Reading", warning="The scene has no light, so the animal is lit by a neutral studio.")
        )
        _add_studio(bpy.context.scene)
        return np.array(_STUDIO_KEY)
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
    power = _energy(light) * 2 ** getattr(light, "exposure", 0) * float(_LUMINANCE @ light.color)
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


def _world_light(world: bpy.types.World | None) -> tuple[float, np.ndarray]:
    """The world's mean luminance, and the mean of direction times luminance, from a small panorama."""
    if world is None:
        return 0.0, np.zeros(3)
    scene = bpy.data.scenes.new("Panorama")
    camera = add_camera(scene)
    scene.world, scene.camera = world, camera
    camera.rotation_euler = (math.pi / 2, 0, -math.pi / 2)
    set_known(camera_of(camera), type="PANO", panorama_type="EQUIRECTANGULAR")
    width, height = 256, 128  # with these samples, enough to hit the disc of a sun
    set_known(scene.render, engine="CYCLES", resolution_x=width, resolution_y=height)
    set_known(scene.cycles, samples=16, use_denoising=False, use_adaptive_sampling=False)
    use_exr(scene)
    with overriding(world.cycles_visibility, camera=True), overriding(world.cycles, sampling_method="NONE"):
        bpy.ops.render.render(scene=scene.name)
    with saved_render(scene) as path:
        luminance = np.nan_to_num(load_exr(path)[..., :3], posinf=65504) @ _LUMINANCE
    bpy.data.cameras.remove(camera_of(camera))
    bpy.data.scenes.remove(scene)
    azimuth, elevation = np.meshgrid(
        *(np.pi * (0.5 - (np.arange(n) + 0.5) / n) * n / height for n in (width, height))
    )
    cos_elevation = np.cos(elevation)
    weights = luminance * cos_elevation / cos_elevation.sum()
    directions = np.stack(
        [cos_elevation * np.cos(azimuth), cos_elevation * np.sin(azimuth), np.sin(elevation)], axis=2
    )
    return float(weights.sum()), np.tensordot(weights, directions, 2)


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


def _add_studio(scene: bpy.types.Scene) -> None:
    """An even white sky and one soft sun: neither depends on the animal's size."""
    scene.world = bpy.data.worlds.new("Studio")
    nodes = versions.shader_tree(scene.world).nodes
    background = next(node for node in nodes if node.type == "BACKGROUND")
    background.inputs["Color"].default_value = (0.5, 0.5, 0.5, 1)
    sun = bpy.data.objects.new("Studio Key", bpy.data.lights.new("Studio Key", "SUN"))
    set_known(sun.data, energy=2.0, angle=math.radians(35))
    sun.rotation_euler = _STUDIO_KEY.to_track_quat("Z", "Y").to_euler()
    present(scene.collection).objects.link(sun)
