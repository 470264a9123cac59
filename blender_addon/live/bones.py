"""Drawing an armature that is set to In Front again, over its pet. Blender draws it before any add-on."""

from typing import Any

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix, Vector

from .. import versions
from ..scene.geometry import read_array, read_positions
from .compositor import drawing_state

_WAIST = [(0.1, 0.1, 0.1), (0.1, 0.1, -0.1), (-0.1, 0.1, -0.1), (-0.1, 0.1, 0.1)]
_STICK = np.array([(0, 0, 0), (0, 1, 0)], np.float32)
_OCTAHEDRON = np.array(
    [end for n, corner in enumerate(_WAIST) for far in (*_STICK, _WAIST[n - 1]) for end in (corner, far)],
    np.float32,
)


def _is_shown(bone: Any) -> bool:
    collections = bone.bone.collections
    in_sight = not collections or any(collection.is_visible_effectively for collection in collections)
    return in_sight and not versions.bone_state(bone).hide


def _outline(bone: Any, armature: Any) -> np.ndarray:
    """Pairs of points in the armature's space."""
    shape, size = bone.custom_shape, Vector([bone.bone.length] * 3)
    if shape and shape.type == "MESH" and armature.show_bone_custom_shapes:
        points = read_positions(shape.data)[read_array(shape.data.edges, "vertices", (2,), np.int32).ravel()]
        scale = bone.custom_shape_scale_xyz * (size if bone.use_custom_shape_bone_size else 1)
        own = Matrix.LocRotScale(bone.custom_shape_translation, bone.custom_shape_rotation_euler, scale)
        placed = np.array((bone.custom_shape_transform or bone).matrix @ own, np.float32)
    else:
        points = _OCTAHEDRON if armature.display_type == "OCTAHEDRAL" else _STICK
        placed = np.array(bone.matrix @ Matrix.LocRotScale(None, None, size), np.float32)
    return points @ placed[:3, :3].T + placed[:3, 3]


def _colour(bone: Any, rig: Any) -> tuple[float, ...]:
    theme: Any = bpy.context.preferences.themes[0]
    if rig.mode != "POSE":
        return theme.view_3d.object_active[:3] if rig.select_get() else theme.view_3d.bone_solid[:3]
    is_selected = versions.bone_state(bone).select
    is_active = is_selected and rig.data.bones.active == bone.bone
    chosen = bone.bone.color if bone.color.palette == "DEFAULT" else bone.color
    if chosen.palette == "DEFAULT" or not rig.data.show_bone_colors:
        plain = theme.view_3d
        return (
            plain.bone_pose_active if is_active else plain.bone_pose if is_selected else plain.bone_solid
        )[:3]
    colours = chosen.custom if chosen.is_custom else theme.bone_color_sets[int(chosen.palette[-2:]) - 1]
    return (colours.active if is_active else colours.select if is_selected else colours.normal)[:3]


def bone_lines(rig: Any, graph: Any) -> dict[tuple[float, ...], np.ndarray]:
    """The outlines of the visible bones in the armature's space, by display colour."""
    outlines: dict[tuple[float, ...], list[np.ndarray]] = {}
    for bone, evaluated in zip(rig.pose.bones, rig.evaluated_get(graph).pose.bones, strict=False):
        if _is_shown(bone):
            outlines.setdefault(_colour(bone, rig), []).append(_outline(evaluated, rig.data))
    return {colour: np.concatenate(lines) for colour, lines in outlines.items()}


def draw_bones(rig: Any, graph: Any) -> None:
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    with drawing_state("NONE"), gpu.matrix.push_pop():
        gpu.state.blend_set("ALPHA")
        gpu.matrix.multiply_matrix(rig.evaluated_get(graph).matrix_world)
        shader.bind()
        shader.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
        shader.uniform_float("lineWidth", 1.5 * bpy.context.preferences.system.pixel_size)
        for colour, lines in bone_lines(rig, graph).items():
            shader.uniform_float("color", (*colour, 1))
            content: Any = {"pos": lines}
            batch_for_shader(shader, "LINES", content).draw(shader)
