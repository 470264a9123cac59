"""The fitted animal as Blender objects."""

from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.body.joints import Bone
from neuralpets_core.protocol.blender_calls import FittedAnimal

from .. import versions
from ..scene.access import present, typed
from ..scene.armature import build_armature
from ..scene.model import save_blend


def _material(name: str, texture: Path) -> bpy.types.Material:
    material, image = bpy.data.materials.new(name), bpy.data.images.load(str(texture))
    image.pack()
    image.name, image.filepath_raw = name, "//coat.png"
    tree = versions.shader_tree(material)
    surface = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    for socket, value in (("Roughness", 0.85), ("Specular IOR Level", 0.1)):
        typed(surface.inputs[socket], bpy.types.NodeSocketFloatFactor).default_value = value
    colour = typed(tree.nodes.new("ShaderNodeTexImage"), bpy.types.ShaderNodeTexImage)
    colour.image, colour.location = image, (-300, 300)
    tree.links.new(present(colour.outputs)["Color"], surface.inputs["Base Color"])
    return material


def _mesh(name: str, vertices: np.ndarray, polygons: np.ndarray, uv: np.ndarray) -> bpy.types.Mesh:
    corners = polygons != np.roll(polygons, 1, axis=1)  # a triangle repeats a vertex
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(
        vertices.tolist(), [], [row[kept].tolist() for row, kept in zip(polygons, corners, strict=True)]
    )
    mesh.uv_layers.new().data.foreach_set("uv", uv[corners].ravel())
    mesh.shade_smooth()
    return mesh


def save_animal(animal: FittedAnimal, texture: Path, output: Path) -> None:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bones, parents, weights = animal.bones, animal.parents, animal.weights
    name, scene = output.stem.encode(errors="replace").decode(), bpy.context.scene
    vertices, heads, tips, _ = np.split(animal.points, len(weights) + len(bones) * np.arange(3))
    parent_names = [bones[parent] if parent >= 0 else "" for parent in parents]
    rig = build_armature(
        f"{name} Rig", list(map(Bone, bones, parent_names, heads, tips)), 0.15 * np.ptp(vertices[:, 1])
    )
    rig.show_in_front = True
    mesh = _mesh(name, vertices, animal.polygons, animal.uv)
    mesh.materials.append(_material(name, texture))
    skin = bpy.data.objects.new(name, mesh)
    present(scene.collection).objects.link(skin)
    skin.parent = typed(skin.modifiers.new("Armature", "ARMATURE"), bpy.types.ArmatureModifier).object = rig
    for bone, column in zip(bones, weights.T, strict=True):
        group = skin.vertex_groups.new(name=bone)
        for index in np.flatnonzero(column > 1e-4).tolist():
            group.add([index], column[index], "REPLACE")
    # The photos' colours, unchanged. The stubs do not list the view transforms.
    scene.view_settings.view_transform = "Standard"  # type: ignore[assignment]
    save_blend(output)


def append_animal(path: Path) -> bpy.types.Object:
    """Bring a fitted animal into the scene, at the 3D cursor, and return its armature."""
    context = bpy.context
    with bpy.data.libraries.load(str(path)) as (stored, loaded):
        loaded.objects = stored.objects
    for other in context.selected_objects:
        other.select_set(False)
    for obj in loaded.objects:
        present(context.collection).objects.link(obj)
        obj.select_set(True)
    rig = context.view_layer.objects.active = next(obj for obj in loaded.objects if obj.type == "ARMATURE")
    rig.location = context.scene.cursor.location
    return rig
