"""The scene's depth of field and shutter, as Cycles takes them."""

import math

import bpy
import numpy as np

from neuralpets_core.blur import Aperture

from .access import camera_of, present

_STEPS_PER_FRAME = 4  # of an open shutter
_MAX_STEPS = 32
_CURVE_SAMPLES = 64


def read_aperture(scene: bpy.types.Scene) -> Aperture | None:
    """That of the active camera, or None without depth of field."""
    evaluated = present(scene.camera).evaluated_get(bpy.context.evaluated_depsgraph_get())
    lens = camera_of(evaluated)
    settings = present(lens.dof)
    if not settings.use_dof:
        return None
    distance = settings.focus_distance
    if target := settings.focus_object:
        world_from_target = target.matrix_world
        if target.pose and (bone := target.pose.bones.get(settings.focus_subtarget)):
            world_from_target = world_from_target @ bone.matrix
        offset = world_from_target.translation - evaluated.matrix_world.translation
        distance = abs(offset.dot(evaluated.matrix_world.col[2].xyz.normalized()))
    radius = (1 if lens.type == "ORTHO" else lens.lens / 1000) / (2 * max(settings.aperture_fstop, 1e-5))
    return Aperture(
        radius,
        max(distance, 1e-5),
        settings.aperture_blades,
        settings.aperture_rotation,
        max(settings.aperture_ratio, 1e-3),
    )


def shutter_times(scene: bpy.types.Scene) -> list[float]:
    """Evenly spaced frames from the shutter's opening to its closing; none without motion blur."""
    length = scene.render.motion_blur_shutter
    if not scene.render.use_motion_blur or length <= 0:
        return []
    before = {"START": 0.0, "CENTER": 0.5, "END": 1.0}[scene.render.motion_blur_position]
    steps = min(_STEPS_PER_FRAME * math.ceil(length), _MAX_STEPS)
    return (scene.frame_current + length * (np.linspace(0, 1, steps + 1) - before)).tolist()


def shutter_openness(scene: bpy.types.Scene) -> np.ndarray:
    mapping = present(scene.render.motion_blur_shutter_curve)
    mapping.initialize()
    times = (np.arange(_CURVE_SAMPLES) + 0.5) / _CURVE_SAMPLES
    return np.array([max(mapping.evaluate(mapping.curves[0], time), 0) for time in times.tolist()])
