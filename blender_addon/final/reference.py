"""Setting up a shot to render what the pet was trained to match: the animal alone, in the scene's light."""

from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.camera import Camera
from neuralpets_core.progress import Report, ignore_progress
from neuralpets_core.protocol.blender_calls import BasisPose, ReferenceInfo

from ..capture.fog import remove_fog
from ..capture.light import light_animal
from ..capture.turntable import show_only
from ..scene.access import camera_of, pose_of
from ..scene.camera import FLIP_AXES, add_camera
from ..scene.layers import instancers_of
from ..scene.model import find_armature
from ..scene.overrides import set_known
from ..scene.parts import animal_objects


def held_pose(rig: bpy.types.Object) -> dict[str, Any]:
    """The pose as JSON. A saved file loses changes that are not keyed, and `isolate_animal` restores them."""
    bones = {bone.name: np.array(bone.matrix_basis).tolist() for bone in pose_of(rig).bones}
    return {"rig": np.array(rig.matrix_basis).tolist(), "bones": bones}


def isolate_animal(armature: str, pose: BasisPose | None, report: Report = ignore_progress) -> ReferenceInfo:
    scene, rig = bpy.context.scene, find_armature(armature)
    if pose:
        if rig.animation_data:
            set_known(rig.animation_data, use_tweak_mode=False, action=None, use_nla=False)
        rig.matrix_basis = Matrix(pose.rig.tolist())
        for name, basis in pose.bones.items():
            pose_of(rig).bones[name].matrix_basis = Matrix(basis.tolist())
    animal = {rig, *animal_objects(rig)}
    show_only(animal.union(instancers_of(animal)))
    remove_fog(report)
    light_animal(animal, np.array(rig.matrix_world.translation), report)
    scene.render.use_motion_blur = False
    return ReferenceInfo(scene.frame_current, scene.cycles.samples)


def set_reference_camera(camera: Camera) -> None:
    """The camera may be off-centre or orthographic."""
    scene = bpy.context.scene
    scene.timeline_markers.clear()
    scene.camera = add_camera(scene)
    lens = camera_of(scene.camera)
    pixel_aspect = camera.focal[0] / camera.focal[1]  # a pixel's height over its width
    set_known(scene.render, resolution_x=camera.width, resolution_y=camera.height, resolution_percentage=100)
    set_known(scene.render, pixel_aspect_x=max(1 / pixel_aspect, 1), pixel_aspect_y=max(pixel_aspect, 1))
    world_from_camera = camera.world_from_camera.copy()
    lens.sensor_fit, lens.clip_start, lens.clip_end = "HORIZONTAL", camera.near, 1e8
    if camera.orthographic:  # a viewport also sees behind itself, so move the camera to the near plane
        lens.type, lens.ortho_scale, lens.clip_start = "ORTHO", camera.width / camera.focal[0], 1e-6
        world_from_camera[:3, 3] += camera.near * world_from_camera[:3, 2]
    else:
        lens.lens = camera.focal[0] * lens.sensor_width / camera.width
    lens.shift_x = 0.5 - camera.centre[0] / camera.width
    lens.shift_y = (camera.centre[1] - camera.height / 2) * pixel_aspect / camera.width
    scene.camera.matrix_world = Matrix((world_from_camera @ FLIP_AXES).tolist())
