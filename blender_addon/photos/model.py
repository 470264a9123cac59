"""The fitted animal as Blender objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.body.joints import Bone

from .. import versions
from ..scene.armature import build_armature
from ..scene.model import save_blend


def _material(name: str, texture: Path) -> Any:
    material = bpy.data.materials.new(name)
    tree = versions.shader_tree(material)
    surface = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    surface.inputs["Roughness"].default_value, surface.inputs["Specular IOR Level"].default_value = 0.85, 0.1
    colour = tree.nodes.new("ShaderNodeTexImage")
    colour.image, colour.location = bpy.data.images.load(str(texture)), (-300, 300)
    colour.image.pack()
    colour.image.name, colour.image.filepath_raw = name, "//coat.png"
    tree.links.new(colour.outputs["Color"], surface.inputs["Base Color"])
    return material


def _mesh(name: str, vertices: np.ndarray, polygons: np.ndarray, uv: np.ndarray) -> Any:
    corners = polygons != np.roll(polygons, 1, axis=1)  # a triangle repeats a vertex
    mesh: Any = bpy.data.meshes.new(name)
    mesh.from_pydata(
        vertices.tolist(), [], [row[kept].tolist() for row, kept in zip(polygons, corners, strict=True)]
    )
    mesh.uv_layers.new().data.foreach_set("uv", uv[corners].ravel())
    mesh.shade_smooth()
    return mesh


def save_animal(folder: str, bones: Sequence[str], parents: Sequence[int], output: str) -> None:
    """Replace the session with the animal.npz and coat.png of `folder`, and save it."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    with np.load(Path(folder, "animal.npz")) as arrays:
        points, weights, polygons, uv = (arrays[key] for key in ("points", "weights", "polygons", "uv"))
    name, scene = Path(output).stem, bpy.context.scene
    vertices, heads, tips, _ = np.split(points, len(weights) + len(bones) * np.arange(3))
    above = [bones[parent] if parent >= 0 else "" for parent in parents]
    rig = build_armature(
        f"{name} Rig", list(map(Bone, bones, above, heads, tips)), 0.15 * np.ptp(vertices[:, 1])
    )
    rig.show_in_front = True
    skin: Any = bpy.data.objects.new(name, _mesh(name, vertices, polygons, uv))
    scene.collection.objects.link(skin)
    skin.data.materials.append(_material(name, Path(folder, "coat.png")))
    skin.parent = skin.modifiers.new("Armature", "ARMATURE").object = rig
    for bone, column in zip(bones, weights.T, strict=True):
        group = skin.vertex_groups.new(name=bone)
        for index in np.flatnonzero(column > 1e-4).tolist():
            group.add([index], column[index], "REPLACE")
    scene.view_settings.view_transform = "Standard"  # the photos' colours, unchanged
    save_blend(output)


def append_animal(path: Path) -> Any:
    """Bring a fitted animal into the scene, at the 3D cursor, and return its armature."""
    context: Any = bpy.context
    library: Any = bpy.data.libraries.load(str(path))
    with library as (stored, loaded):
        loaded.objects = stored.objects
    for other in context.selected_objects:
        other.select_set(False)
    for found in loaded.objects:
        context.collection.objects.link(found)
        found.select_set(True)
    rig = context.view_layer.objects.active = next(
        found for found in loaded.objects if found.type == "ARMATURE"
    )
    rig.location = context.scene.cursor.location
    return rig
