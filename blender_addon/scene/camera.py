"""Blender's cameras in the project's convention, and back."""

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError

from .access import camera_of, present

FLIP_AXES = np.diag([1.0, -1.0, -1.0, 1.0])  # between Blender's camera axes and ours, either way


def read_camera(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph | None = None) -> Camera:
    """The scene's active camera as Cycles sees through it, at the scene's output size."""
    if scene.camera is None or scene.camera.type != "CAMERA":
        raise PetError("The scene has no camera. Add one and make it active (Ctrl+Numpad 0).")
    evaluated = scene.camera.evaluated_get(depsgraph or bpy.context.evaluated_depsgraph_get())
    lens, render = camera_of(evaluated), scene.render
    if lens.type not in ("PERSP", "ORTHO"):
        raise PetError(f'The camera "{evaluated.name}" is panoramic. Make it perspective or orthographic.')
    width = max(1, render.resolution_x * render.resolution_percentage // 100)
    height = max(1, render.resolution_y * render.resolution_percentage // 100)
    aspect = np.array([render.pixel_aspect_x, render.pixel_aspect_y])
    frame_width, frame_height = aspect * (width, height)
    fitted = {"HORIZONTAL": frame_width, "VERTICAL": frame_height, "AUTO": max(frame_width, frame_height)}[
        lens.sensor_fit
    ]
    span = fitted / aspect  # the fitted side of the frame, in pixel widths and in pixel heights
    sensor = lens.sensor_height if lens.sensor_fit == "VERTICAL" else lens.sensor_width
    orthographic = lens.type == "ORTHO"
    focal = span / lens.ortho_scale if orthographic else span * lens.lens / sensor
    centre = (float(width / 2 - lens.shift_x * span[0]), float(height / 2 + lens.shift_y * span[1]))
    world_from_camera = np.array(evaluated.matrix_world.normalized()) @ FLIP_AXES
    return Camera(
        world_from_camera, width, height, tuple(focal.tolist()), centre, orthographic, lens.clip_start
    )


def add_camera(scene: bpy.types.Scene) -> bpy.types.Object:
    """A new camera object in the scene, not yet the active one."""
    camera = bpy.data.objects.new("Neural Pets", bpy.data.cameras.new("Neural Pets"))
    scene.collection.objects.link(camera)
    return camera


def place_camera(scene: bpy.types.Scene, camera: Camera, far: float) -> None:
    """Make the active camera and the output size those of a centred perspective `camera`."""
    render, camera_object = scene.render, present(scene.camera)
    lens = camera_of(camera_object)
    if (render.resolution_x, render.resolution_y) != (camera.width, camera.height):
        render.resolution_x, render.resolution_y = camera.width, camera.height
    camera_object.matrix_world = Matrix((camera.world_from_camera @ FLIP_AXES).tolist())
    lens.sensor_fit = "HORIZONTAL"
    lens.lens = camera.focal[0] * lens.sensor_width / camera.width
    lens.clip_start, lens.clip_end = camera.near, far
