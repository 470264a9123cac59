"""Redraws an In Front armature over its pet, because Blender draws armatures before add-ons draw."""

from typing import Any

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix, Vector

from .. import versions
from ..scene.access import armature_of, pose_of, present
from ..scene.geometry import read_array, read_positions
from .compositor import drawing_state

_OCTAHEDRON_RING = [(0.1, 0.1, 0.1), (0.1, 0.1, -0.1), (-0.1, 0.1, -0.1), (-0.1, 0.1, 0.1)]
_STICK = np.array([(0, 0, 0), (0, 1, 0)], np.float32)
_OCTAHEDRON = np.array(
    [
        end
        for n, corner in enumerate(_OCTAHEDRON_RING)
        for far in (*_STICK, _OCTAHEDRON_RING[n - 1])
        for end in (corner, far)
    ],
    np.float32,
)


def _is_shown(bone: bpy.types.PoseBone) -> bool:
    collections = bone.bone.collections
    is_visible = not collections or any(collection.is_visible_effectively for collection in collections)
    return is_visible and not versions.bone_state(bone).hide


def _outline(bone: bpy.types.PoseBone, armature: bpy.types.Armature) -> np.ndarray:
    """Pairs of points in the armature's space."""
    shape, size = bone.custom_shape, Vector([bone.bone.length] * 3)
    if shape and isinstance(shape.data, bpy.types.Mesh) and armature.show_bone_custom_shapes:
        points = read_positions(shape.data)[read_array(shape.data.edges, "vertices", (2,), np.int32).ravel()]
        scale = bone.custom_shape_scale_xyz * (size if bone.use_custom_shape_bone_size else 1)
        bone_from_shape = Matrix.LocRotScale(
            bone.custom_shape_translation, bone.custom_shape_rotation_euler, scale
        )
        rig_from_shape = np.array((bone.custom_shape_transform or bone).matrix @ bone_from_shape, np.float32)
    else:
        points = _OCTAHEDRON if armature.display_type == "OCTAHEDRAL" else _STICK
        rig_from_shape = np.array(bone.matrix @ Matrix.LocRotScale(None, None, size), np.float32)
    return points @ rig_from_shape[:3, :3].T + rig_from_shape[:3, 3]


def _colour(bone: bpy.types.PoseBone, rig: bpy.types.Object) -> tuple[float, ...]:
    theme = bpy.context.preferences.themes[0]
    if rig.mode != "POSE":
        return theme.view_3d.object_active[:3] if rig.select_get() else theme.view_3d.bone_solid[:3]
    is_selected = versions.bone_state(bone).select
    is_active = is_selected and armature_of(rig).bones.active == bone.bone
    bone_colour = present(bone.bone.color if present(bone.color).palette == "DEFAULT" else bone.color)
    if bone_colour.palette == "DEFAULT" or not armature_of(rig).show_bone_colors:
        view_theme = theme.view_3d
        return (
            view_theme.bone_pose_active
            if is_active
            else view_theme.bone_pose
            if is_selected
            else view_theme.bone_solid
        )[:3]
    colours = (
        bone_colour.custom
        if bone_colour.is_custom
        else theme.bone_color_sets[int(bone_colour.palette[-2:]) - 1]
    )
    return present(colours.active if is_active else colours.select if is_selected else colours.normal)[:3]


def bone_lines(rig: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> dict[tuple[float, ...], np.ndarray]:
    """The outlines of the visible bones in the armature's space, by display colour."""
    outlines: dict[tuple[float, ...], list[np.ndarray]] = {}
    for bone, evaluated in zip(pose_of(rig).bones, pose_of(rig.evaluated_get(depsgraph)).bones, strict=False):
        if _is_shown(bone):
            outlines.setdefault(_colour(bone, rig), []).append(_outline(evaluated, armature_of(rig)))
    return {colour: np.concatenate(lines) for colour, lines in outlines.items()}


def draw_bones(rig: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> None:
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    with drawing_state("NONE"), gpu.matrix.push_pop():
        gpu.state.blend_set("ALPHA")
        gpu.matrix.multiply_matrix(rig.evaluated_get(depsgraph).matrix_world)
        shader.bind()
        shader.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
        shader.uniform_float("lineWidth", 1.5 * bpy.context.preferences.system.pixel_size)
        for colour, lines in bone_lines(rig, depsgraph).items():
            shader.uniform_float("color", (*colour, 1))
            content: Any = {"pos": lines}
            batch_for_shader(shader, "LINES", content).draw(shader)
