"""The demo's .blend: the fox walking under a sun and a sky, with a camera that sways round it."""

import math
from pathlib import Path

import bpy

from neuralpets_core.demo import actions
from neuralpets_core.demo.fox_shape import BONES

from .. import versions
from ..scene.access import camera_of
from ..scene.armature import build_armature
from ..scene.model import save_blend
from ..scene.overrides import set_known
from .fox import build_fox
from .mane import add_mane
from .posing import add_loop

FRAMES = 24


def _add_light(scene: bpy.types.Scene) -> None:
    scene.world = bpy.data.worlds.new("Sky")
    background = next(node for node in versions.shader_tree(scene.world).nodes if node.type == "BACKGROUND")
    background.inputs["Color"].default_value = (0.66, 0.72, 0.82, 1)
    sun = bpy.data.objects.new("Sun", bpy.data.lights.new("Sun", "SUN"))
    set_known(sun.data, energy=2.6, angle=0.35, color=(1, 0.95, 0.86))
    sun.location, sun.rotation_euler = (0.5, -1, 1.5), (math.radians(48), 0, math.radians(28))
    scene.collection.objects.link(sun)


def _add_camera(scene: bpy.types.Scene) -> None:
    """On a pivot that swings back and forth once, so that the animation loops."""
    pivot = bpy.data.objects.new("Camera Pivot", None)
    pivot.location, pivot.empty_display_size = (0, 0.03, 0.3), 0.1
    for frame in range(1, FRAMES + 2):
        swing = math.sin(2 * math.pi * (frame - 1) / FRAMES)
        pivot.rotation_euler = (math.radians(81), 0, math.radians(52 + 7 * swing))
        pivot.keyframe_insert("rotation_euler", frame=frame)
    scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    scene.camera.parent, scene.camera.location, camera_of(scene.camera).lens = pivot, (0, 0, 2.1), 70
    for added in (pivot, scene.camera):
        scene.collection.objects.link(added)


def _set_up_render(scene: bpy.types.Scene) -> None:
    render = scene.render
    set_known(render, engine="CYCLES", film_transparent=True, fps=24)
    render.resolution_x, render.resolution_y, render.resolution_percentage = 384, 288, 100
    scene.frame_start, scene.frame_end = 1, FRAMES
    scene.cycles.samples = 64
    set_known(scene.view_settings, view_transform="Standard")


def build_demo(path: Path, strands: int = 60_000, mane: bool = False) -> None:
    """Replace the session with the demo scene, and save it at `path`."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    _set_up_render(scene)
    rig = build_armature("Fox Rig", BONES, 0.15)
    skin = build_fox(rig, strands)
    add_loop(rig, "Look Around", 96, actions.look_around)
    add_loop(rig, "Sit", 72, actions.sit)
    add_loop(rig, "Trot", 14, actions.TROT)
    add_loop(rig, "Walk", FRAMES, actions.WALK)
    _add_light(scene)
    _add_camera(scene)
    if mane:
        add_mane(skin)
        add_loop(rig, "Shake", 2 * FRAMES, actions.shake)
        scene.frame_end = 2 * FRAMES
    scene.frame_set(1)
    save_blend(path)
