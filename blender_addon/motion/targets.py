"""The objects that orders name: where they are at each moment, or the curve that they draw."""

import difflib

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.director import OrderTarget

from ..scene.access import curves_of, typed
from ..scene.geometry import read_array, read_positions, transform_points
from .isolated_scene import evaluated, private_scene


def find_object(name: str) -> bpy.types.Object:
    objects = {found.name: found for found in bpy.context.scene.objects}
    loose = [found for key, found in objects.items() if key.casefold() == name.casefold()]
    if name in objects or len(loose) == 1:
        return objects.get(name) or loose[0]
    nearest = ", ".join(f'"{each}"' for each in difflib.get_close_matches(name, objects, 5, cutoff=0.0))
    raise PetError(f'The scene has no object named "{name}". The nearest names are {nearest}.')


def read_target(found: bpy.types.Object, frames_a_second: float) -> OrderTarget:
    """Its motion is sampled from the scene's first frame to its last, or to its own last key."""
    scene = bpy.context.scene
    last = scene.frame_end
    if found.animation_data and found.animation_data.action:
        last = max(last, int(found.animation_data.action.frame_range[1]))
    corners = np.array(found.bound_box)
    places = []
    with private_scene(found) as stage:
        for frame in range(scene.frame_start, last + 1 if _can_move(found) else scene.frame_start + 1):
            stage.frame_set(frame)
            places.append(
                transform_points(evaluated(stage, found).matrix_world, corners.mean(axis=0)[None])[0]
            )
    path, times = np.array(places, float), np.arange(len(places)) / frames_a_second
    moving = times[1:][np.diff(path[:, :2], axis=0).any(axis=1)]
    radius = float(np.linalg.norm(np.ptp(transform_points(found.matrix_world, corners), axis=0)[:2]) / 2)
    return OrderTarget(
        lambda time: np.array([np.interp(time, times, axis) for axis in path.T[:2]]),
        radius,
        float(moving.max(initial=0.0)),
        _curve_points(found) if found.type in ("CURVE", "CURVES") else None,
        lambda time: float(np.interp(time, times, path[:, 2])),
    )


def _can_move(found: bpy.types.Object) -> bool:
    own = found.animation_data or found.constraints or found.rigid_body or found.parent_type != "OBJECT"
    return bool(own or (found.parent and (found.parent.type == "CURVE" or _can_move(found.parent))))


def _curve_points(found: bpy.types.Object) -> np.ndarray:
    """(N, 2) along the first spline."""
    if found.type == "CURVES":
        curves = curves_of(found).curves
        points = read_array(curves[0].points, "position", (3,)) if curves else np.empty((0, 3))
    else:
        curve = typed(found.data, bpy.types.Curve)
        points = _spline_points(curve) if curve.splines else np.empty((0, 3))
    if len(points) < 2:
        raise PetError(f'The curve "{found.name}" has fewer than two points. Draw the path with it.')
    return transform_points(found.matrix_world, points)[:, :2].astype(float)


def _spline_points(curve: bpy.types.Curve) -> np.ndarray:
    bare = curve.copy()
    holder = bpy.data.objects.new("Neural Pets scratch", bare)
    try:
        bare.dimensions, bare.bevel_object, bare.resolution_u = "3D", None, 24
        bare.bevel_depth = bare.extrude = bare.offset = 0.0
        for spline in list(bare.splines)[1:]:
            bare.splines.remove(spline)
        mesh = holder.to_mesh()
        points = read_positions(mesh) if mesh else np.empty((0, 3))
        return np.concatenate([points, points[:1]]) if bare.splines[0].use_cyclic_u else points
    finally:
        bpy.data.objects.remove(holder)
        bpy.data.curves.remove(bare)
