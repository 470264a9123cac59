"""The fox as Blender objects: a skin with weights and fur, and eyes and a nose that follow the head."""

import bpy  # the bpy module makes bmesh importable

# isort: split
import bmesh
import numpy as np

from neuralpets_core.demo import fox_shape, markings
from neuralpets_core.geometry.mesh import vertex_normals
from neuralpets_core.geometry.vectors import smoothstep
from neuralpets_core.groom.flow import blurred
from neuralpets_core.groom.style import Style

from .. import versions
from ..groom import fitting, hair, settings
from ..groom.skin import mesh_triangles
from ..scene.access import mesh_of, typed

_STYLE = Style(length=markings.LONGEST_FUR, lean=0.66, mess=0.3, clumping=0.3, clump_radius=0.009, shine=0.2)


def _material(name: str, roughness: float, specular: float) -> bpy.types.Material:
    material = bpy.data.materials.new(name)
    tree = versions.shader_tree(material)
    surface = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    surface.inputs["Roughness"].default_value = roughness
    surface.inputs["Specular IOR Level"].default_value = specular
    colour = tree.nodes.new("ShaderNodeVertexColor")
    colour.layer_name, colour.location = "Colour", (-300, 300)
    tree.links.new(colour.outputs["Color"], surface.inputs["Base Color"])
    return material


def _mesh_object(
    name: str, points: np.ndarray, faces: list[list[int]], rig: bpy.types.Object
) -> bpy.types.Object:
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(points.tolist(), [], faces)
    mesh.shade_smooth()
    obj = bpy.data.objects.new(name, mesh)
    rig.users_collection[0].objects.link(obj)
    return obj


def _set_colours(part: bpy.types.Object, colours: np.ndarray, material: bpy.types.Material) -> None:
    layers = mesh_of(part).color_attributes
    layer = typed(layers.new("Colour", "FLOAT_COLOR", "POINT"), bpy.types.FloatColorAttribute)
    layer.data.foreach_set("color", np.insert(colours, 3, 1, 1).ravel())
    layers.active_color_name = layers.default_color_name = "Colour"
    material.diffuse_color = (*np.median(colours, axis=0), 1)
    mesh_of(part).materials.append(material)


def _sphere(rings: int) -> tuple[np.ndarray, list[list[int]]]:
    """A unit sphere with its poles on Z."""
    sphere = bmesh.new()
    bmesh.ops.create_uvsphere(sphere, u_segments=16, v_segments=rings, radius=1)
    sphere.verts.index_update()
    faces = [[vertex.index for vertex in face.verts] for face in sphere.faces]
    return np.array([vertex.co for vertex in sphere.verts]), faces


def _head_part(
    name: str, points: np.ndarray, faces: list[list[int]], rig: bpy.types.Object
) -> bpy.types.Object:
    part = _mesh_object(name, points, faces, rig)
    part.parent = rig
    typed(part.modifiers.new("Armature", "ARMATURE"), bpy.types.ArmatureModifier).object = rig
    fitting.write_group(part, "Head", np.ones(len(points)))
    return part


def _add_face(rig: bpy.types.Object) -> None:
    points, faces = _sphere(24)
    iris = smoothstep(0.87, 0.8, points[:, 2]) * smoothstep(0.5, 0.68, points[:, 2])
    colours, glossy = 0.004 + iris[:, None] * (0.2, 0.058, 0.005), _material("Eye", 0.12, 0.3)
    for side, sign in (("L", 1), ("R", -1)):
        gaze = fox_shape.GAZE * (sign, 1, 1)
        right = np.cross((0, 0, 1), gaze) / np.hypot(*gaze[:2])
        rotated = points @ np.stack([right, np.cross(gaze, right), gaze])
        _set_colours(
            _head_part(
                f"Eye.{side}", fox_shape.EYE * (sign, 1, 1) + fox_shape.EYE_RADIUS * rotated, faces, rig
            ),
            colours,
            glossy,
        )
    points, faces = _sphere(10)
    points[:, 0] *= 1 + 0.3 * points[:, 2]  # wider above than below
    nose = _head_part("Nose", fox_shape.NOSE + points * (0.0112, 0.009, 0.0088), faces, rig)
    _set_colours(nose, np.full((len(points), 3), 0.008), _material("Nose", 0.38, 0.35))


def _bind(skin: bpy.types.Object, rig: bpy.types.Object) -> None:
    """Blender's bone heat weights, blurred so that shoulders and hips fold softly."""
    context = bpy.context
    with context.temp_override(active_object=rig, object=rig, selected_editable_objects=[skin, rig]):
        bpy.ops.object.parent_set(type="ARMATURE_AUTO")
    weights = np.zeros((len(mesh_of(skin).vertices), len(skin.vertex_groups)))
    for vertex in mesh_of(skin).vertices:
        for item in vertex.groups:
            weights[vertex.index, item.group] = item.weight
    weights = blurred(weights, mesh_triangles(mesh_of(skin)), 4)
    weights -= np.sort(weights, axis=1)[:, -5:-4]  # at most four bones a vertex, and no step where one ends
    weights = weights.clip(0) / weights.clip(0).sum(1, keepdims=True)
    for group, column in zip(skin.vertex_groups, weights.T, strict=True):
        group.remove(range(len(column)))
        for index in np.flatnonzero(column).tolist():
            group.add([index], column[index], "REPLACE")


def build_fox(rig: bpy.types.Object, strands: int) -> bpy.types.Object:
    """Add the fox to an armature in its rest pose, and return its skin."""
    points, quads = fox_shape.sculpt()
    skin = _mesh_object("Fox", points, quads.tolist(), rig)
    normals = vertex_normals(points, mesh_triangles(mesh_of(skin)))
    _set_colours(skin, markings.colours(points, normals), _material("Fox", 0.9, 0.05))
    _bind(skin, rig)
    _add_face(rig)
    fitting.write_group(skin, fitting.LENGTH_GROUP, markings.fur_lengths(points, normals))
    fitting.add_fur(skin)
    settings.write_style(skin, _STYLE)
    settings.settings_of(skin).strand_count = strands
    hair.make_strands(skin)
    return skin
