"""Readying a shot to render what the pet was trained to match: the animal alone, in the scene's light."""

from collections.abc import Mapping
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.formats.dataset_arrays import camera_from_json
from neuralpets_core.progress import Report, ignore_progress

from ..capture.light import light_animal
from ..capture.turntable import show_only
from ..live.view import FLIP_AXES
from ..scene.camera import add_camera
from ..scene.model import find_armature
from ..scene.overrides import set_known
from ..scene.parts import moved_objects


def held_pose(rig: Any) -> dict[str, Any]:
    """The pose as JSON. A saved file loses changes that are not keyed, and `isolate` puts them back."""
    bones = {bone.name: np.array(bone.matrix_basis).tolist() for bone in rig.pose.bones}
    return {"rig": np.array(rig.matrix_basis).tolist(), "bones": bones}


def isolate(
    armature: str, pose: Mapping[str, Any] | None, report: Report = ignore_progress
) -> dict[str, int]:
    """Returns the scene's current frame and its samples."""
    scene, rig = bpy.context.scene, find_armature(armature)
    if pose:
        if rig.animation_data:
            set_known(rig.animation_data, use_tweak_mode=False, action=None, use_nla=False)
        rig.matrix_basis = Matrix(pose["rig"])
        for name, basis in pose["bones"].items():
            rig.pose.bones[name].matrix_basis = Matrix(basis)
    animal = {rig, *moved_objects(rig)}
    show_only(animal)
    light_animal(animal, np.array(rig.matrix_world.translation), report)
    scene.render.use_motion_blur = False
    return {"frame": scene.frame_current, "samples": scene.cycles.samples}


def look_through(camera: Mapping[str, Any]) -> None:
    """Give the scene this camera, off-centre or orthographic as it may be."""
    wanted, scene = camera_from_json(camera), bpy.context.scene
    scene.timeline_markers.clear()
    scene.camera = add_camera(scene)
    lens: Any = scene.camera.data
    tall = wanted.focal[0] / wanted.focal[1]  # a pixel's height over its width
    set_known(scene.render, resolution_x=wanted.width, resolution_y=wanted.height, resolution_percentage=100)
    set_known(scene.render, pixel_aspect_x=max(1 / tall, 1), pixel_aspect_y=max(tall, 1))
    world_from_camera = wanted.world_from_camera.copy()
    lens.sensor_fit, lens.clip_start, lens.clip_end = "HORIZONTAL", wanted.near, 1e8
    if wanted.orthographic:  # a viewport's sees what is behind it too, and a camera does not
        lens.type, lens.ortho_scale, lens.clip_start = "ORTHO", wanted.width / wanted.focal[0], 1e-6
        world_from_camera[:3, 3] += wanted.near * world_from_camera[:3, 2]
    else:
        lens.lens = wanted.focal[0] * lens.sensor_width / wanted.width
    lens.shift_x = 0.5 - wanted.centre[0] / wanted.width
    lens.shift_y = (wanted.centre[1] - wanted.height / 2) * tall / wanted.width
    scene.camera.matrix_world = Matrix((world_from_camera @ FLIP_AXES).tolist())
