"""The shot that the demo films: the sun swings round the walking fox while the camera goes close."""

import math
from pathlib import Path

import bpy
from mathutils import Vector

from .. import versions
from ..scene.access import light_of
from ..scene.model import open_model, save_blend
from ..scene.overrides import set_known
from .scene import FRAMES

SHOT_FRAMES = 2 * FRAMES
_FACE = Vector((0.0, -0.29, 0.46))
_CLOSE_DISTANCE = 0.75
_SKY_STRENGTH = 0.45  # dimmer than the fox was converted in, so that the sun's direction shows
_EVENING = Vector((1.0, 0.68, 0.4))


def _phases() -> list[tuple[int, float]]:
    """Each frame, and its angle round a loop."""
    return [(1 + step, 2 * math.pi * step / SHOT_FRAMES) for step in range(SHOT_FRAMES + 1)]


def _move_sun(sun: bpy.types.Object) -> None:
    """From one side of the fox to the other. It is lowest and warmest at the two ends."""
    light = light_of(sun)
    noon = Vector((light.color.r, light.color.g, light.color.b))
    tilt, heading = sun.rotation_euler.x, sun.rotation_euler.z
    set_known(light, energy=3.6, angle=0.15)
    for frame, phase in _phases():
        swing = math.sin(phase)
        sun.rotation_euler = (tilt + math.radians(22) * swing**2, 0, heading + math.radians(95) * swing)
        set_known(light, color=noon.lerp(_EVENING, swing**2))
        sun.keyframe_insert("rotation_euler", frame=frame)
        light.keyframe_insert("color", frame=frame)


def _move_camera(camera: bpy.types.Object, pivot: bpy.types.Object) -> None:
    body, distance = pivot.location.copy(), camera.location.z
    for frame, phase in _phases():
        closeness = (1 - math.cos(phase)) / 2
        pivot.location = body.lerp(_FACE, closeness)
        pivot.rotation_euler.z = math.radians(52 - 14 * closeness)
        camera.location.z = distance * (_CLOSE_DISTANCE / distance) ** closeness
        for owner, channel in ((pivot, "location"), (pivot, "rotation_euler"), (camera, "location")):
            owner.keyframe_insert(channel, frame=frame)


def build_demo_shot(model: Path, path: Path, allow_scripts: bool = False) -> None:
    """Whatever a user has removed from the demo's model is not animated."""
    open_model(model, allow_scripts)
    scene = bpy.context.scene
    sun, pivot = scene.objects.get("Sun"), scene.objects.get("Camera Pivot")
    if sun and sun.type == "LIGHT":
        _move_sun(sun)
    if pivot and scene.camera and scene.camera.parent == pivot and scene.camera.location.z > 0:
        _move_camera(scene.camera, pivot)
        scene.frame_start, scene.frame_end = 1, SHOT_FRAMES
    for node in versions.shader_tree(scene.world).nodes if scene.world else ():
        if node.type == "BACKGROUND":
            set_known(node.inputs["Strength"], default_value=_SKY_STRENGTH)
    scene.frame_set(scene.frame_start)
    save_blend(path)
