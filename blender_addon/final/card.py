"""A card: an emissive mesh that has a pet's depth and colours, and that only the camera sees.

The scene's own render then does the compositing, so edges in front of the pet are anti-aliased, and fog,
depth of field and the compositor treat it as they treat everything else.
"""

from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.camera import Camera
from neuralpets_core.protocol.blender_calls import CardImage

from .. import versions
from ..live.view import world_from_picture
from ..scene.access import present
from ..scene.blur import read_aperture
from ..scene.geometry import transform_points
from ..scene.overrides import set_known

_NAME = "Neural Pet"
_OTHER_RAYS = ("diffuse", "glossy", "transmission", "volume_scatter", "shadow")
_MAX_VERTICES = 300_000


def add_card(
    scene: bpy.types.Scene, collection: bpy.types.Collection, camera: Camera, pixels: CardImage
) -> list[bpy.types.ID]:
    """Returns the data blocks that were made."""
    height, width = pixels.depth.shape
    image: Any = bpy.data.images.new(_NAME, width, height, alpha=True, float_buffer=True, is_data=True)
    image.alpha_mode = "CHANNEL_PACKED"
    image.pixels.foreach_set(pixels.rgba.ravel())
    film_exposure = scene.cycles.film_exposure if scene.render.engine == "CYCLES" else 1.0
    material = _emissive_material(image, 1 / max(film_exposure, 1e-6))  # the pet includes that exposure
    if scene.render.use_motion_blur or read_aperture(scene):
        material.surface_render_method = "DITHERED"  # else EEVEE blurs it as it blurs what is behind it
    mesh = _depth_mesh(camera, pixels.corner, pixels.depth)
    mesh.materials.append(material)
    card = bpy.data.objects.new(_NAME, mesh)
    set_known(card, **{f"visible_{rays}": False for rays in _OTHER_RAYS})
    set_known(card, hide_probe_volume=True, hide_probe_sphere=True, hide_probe_plane=True)
    # Its picture has motion blur already. Parented to the camera, it gets no more.
    card.parent = scene.camera
    card.matrix_parent_inverse = present(scene.camera).matrix_world.inverted_safe() @ Matrix(
        camera.world_from_camera.tolist()
    )
    collection.objects.link(card)
    return [card, mesh, material, image]


def _depth_mesh(camera: Camera, corner: tuple[int, int], depth: np.ndarray) -> bpy.types.Mesh:
    """In the camera's space. Each camera ray hits it once."""
    height, width = depth.shape
    step = int(np.ceil((depth.size / _MAX_VERTICES) ** 0.5))
    x, y = np.meshgrid(*(np.append(np.arange(0, side, step), side) for side in (width, height)))
    z = depth[np.minimum(y, height - 1), np.minimum(x, width - 1)].astype(np.float64)
    w = 1 if camera.orthographic else z
    camera_from_picture = np.linalg.inv(camera.world_from_camera) @ world_from_picture(camera, corner)
    points = transform_points(camera_from_picture, np.stack([x * w, y * w, z], axis=-1).reshape(-1, 3))
    index = np.arange(z.size, dtype=np.int32).reshape(z.shape)
    corners = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).ravel()
    mesh = bpy.data.meshes.new(_NAME)
    mesh.vertices.add(len(points))
    mesh.loops.add(len(corners))
    mesh.polygons.add(len(corners) // 4)
    mesh.vertices.foreach_set("co", points.astype(np.float32).ravel())
    mesh.loops.foreach_set("vertex_index", corners)
    mesh.polygons.foreach_set("loop_start", np.arange(0, len(corners), 4, dtype=np.int32))
    mesh.update(calc_edges=True)
    uvs = np.stack([x / width, y / height], axis=-1).reshape(-1, 2)[corners]
    mesh.uv_layers.new().uv.foreach_set("vector", uvs.astype(np.float32).ravel())
    return mesh


def _emissive_material(image: bpy.types.Image, strength: float) -> bpy.types.Material:
    """Premultiplied "over": the colour is added, and 1 - alpha of what is behind passes."""
    material = bpy.data.materials.new(_NAME)
    material.surface_render_method, material.cycles.emission_sampling = "BLENDED", "NONE"
    tree = versions.shader_tree(material)
    tree.nodes.clear()
    kinds = ("TexImage", "Emission", "Invert", "BsdfTransparent", "AddShader", "OutputMaterial")
    texture, emission, invert, transparent, add, output = (
        tree.nodes.new(f"ShaderNode{kind}") for kind in kinds
    )
    texture.image, texture.interpolation, texture.extension = image, "Closest", "EXTEND"
    emission.inputs["Strength"].default_value = strength
    for source, target in (
        (texture.outputs["Color"], emission.inputs[0]),
        (texture.outputs["Alpha"], invert.inputs[1]),
        (invert.outputs[0], transparent.inputs[0]),
        (emission.outputs[0], add.inputs[0]),
        (transparent.outputs[0], add.inputs[1]),
        (add.outputs[0], output.inputs[0]),
    ):
        tree.links.new(source, target)
    return material
