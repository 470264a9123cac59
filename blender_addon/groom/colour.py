"""The fur's colour: the groom's texture, or else the base colour of the skin's materials.

Plain colours, images, colour attributes and mixes of them are read directly, which is quick and safe
while drawing. Anything else has to be baked first (`bake.py`).
"""

import bpy
import numpy as np

from neuralpets_core.groom.coat import CoatSamples
from neuralpets_core.srgb import linear_from_srgb

from ..scene.access import mesh_of, present
from ..scene.geometry import read_array
from .settings import settings_of
from .skin import corner_uvs, mesh_triangles, triangle_slots

_COLOUR_INPUTS = {"BSDF_PRINCIPLED": "Base Color", "BSDF_DIFFUSE": "Color", "EMISSION": "Color"}


class _NeedsBaking(Exception):
    """The material has a node that only Blender can evaluate."""


def _sample_image(image: bpy.types.Image, uvs: np.ndarray) -> np.ndarray:
    width, height = image.size
    if not width * height or image.source == "TILED":
        raise _NeedsBaking
    pixels = np.empty(width * height * image.channels, np.float32)
    image.pixels.foreach_get(pixels)  # type: ignore[attr-defined]  # the stubs call it a float
    x, y = (np.floor(uvs * (width, height)).astype(np.int64) % (width, height)).T
    colours = pixels.reshape(height, width, -1)[y, x][:, (0, 1, 2) if image.channels > 2 else (0, 0, 0)]
    if image.is_float or present(image.colorspace_settings).name != "sRGB":
        return colours
    return linear_from_srgb(colours)


class _SocketEvaluator:
    """Evaluates shader sockets at points on a mesh, as linear (S, 3) colours."""

    def __init__(self, mesh: bpy.types.Mesh, samples: CoatSamples) -> None:
        self._mesh, self._samples = mesh, samples

    def uvs(self, name: str = "") -> np.ndarray:
        layers = self._mesh.uv_layers
        layer = layers.get(name) or next((layer for layer in layers if layer.active_render), layers[0])
        return self._samples.interpolate_corners(corner_uvs(self._mesh, layer))

    def _attribute(self, name: str) -> np.ndarray:
        colours = self._mesh.color_attributes
        layer = colours.get(name or colours.default_color_name)
        if layer is None:
            raise _NeedsBaking
        corners = mesh_triangles(self._mesh, "loops" if layer.domain == "CORNER" else "vertices")
        return self._samples.interpolate_corners(read_array(layer.data, "color", (4,))[corners, :3])

    def _image(self, node: bpy.types.ShaderNodeTexImage) -> np.ndarray:
        link = next(iter(present(present(node.inputs)["Vector"].links)), None)
        if not node.image or (link and present(link.from_socket).name != "UV"):
            raise _NeedsBaking
        return _sample_image(node.image, self.uvs(getattr(link.from_node, "uv_map", "") if link else ""))

    def socket(self, socket: bpy.types.NodeSocket) -> np.ndarray:
        if not socket.is_linked:
            return self._constant(socket)
        link = present(socket.links)[0]
        node, output = present(link.from_node), present(link.from_socket)
        if node.type == "REROUTE":
            return self.socket(node.inputs[0])
        if node.type in _COLOUR_INPUTS:
            return self.socket(node.inputs[_COLOUR_INPUTS[node.type]])
        if node.type in ("RGB", "VALUE"):
            return self._constant(output)
        if isinstance(node, bpy.types.ShaderNodeTexImage) and output.name == "Color":
            return self._image(node)
        if isinstance(node, bpy.types.ShaderNodeVertexColor) and output.name == "Color":
            return self._attribute(node.layer_name)
        if isinstance(node, bpy.types.ShaderNodeAttribute) and output.name == "Color":
            return self._attribute(node.attribute_name)
        mix_nodes = bpy.types.ShaderNodeMix, bpy.types.ShaderNodeMixRGB
        if isinstance(node, mix_nodes) and node.blend_type in ("MIX", "MULTIPLY"):
            factor, under, over = (
                self.socket(operand) for operand in present(node.inputs) if operand.enabled
            )
            return under + factor * ((over if node.blend_type == "MIX" else under * over) - under)
        raise _NeedsBaking

    def _constant(self, socket: bpy.types.NodeSocket) -> np.ndarray:
        if not hasattr(socket, "default_value"):
            raise _NeedsBaking
        value = np.array(socket.default_value, np.float32).ravel()[:3]
        return np.broadcast_to(value, (len(self._samples.triangles), 3))

    def material(self, material: bpy.types.Material | None) -> np.ndarray:
        tree = material.node_tree if material and getattr(material, "use_nodes", True) else None
        output = tree and tree.get_output_node("CYCLES")
        return self.socket(output.inputs["Surface"]) if output else _viewport_colour(material)


def _viewport_colour(material: bpy.types.Material | None) -> np.ndarray:
    return np.array(material.diffuse_color[:3] if material else (0.8, 0.8, 0.8), np.float32)


def _materials(skin: bpy.types.Object) -> list[bpy.types.Material | None]:
    return [slot.material and slot.material.original for slot in skin.material_slots] or [None]


def needs_baking(skin: bpy.types.Object) -> bool:
    evaluator = _SocketEvaluator(mesh_of(skin), CoatSamples(np.zeros(0, int), np.zeros((0, 3), np.float32)))
    try:
        for material in _materials(skin):
            evaluator.material(material)
    except _NeedsBaking:
        return True
    return False


def colours_at(skin: bpy.types.Object, samples: CoatSamples) -> np.ndarray:
    """Linear (S, 3) colours on an evaluated object. An unbaked material gives its viewport colour."""
    settings, materials = settings_of(skin.original), _materials(skin)
    if settings.texture and settings.texture.size[0] and settings.texture.source != "TILED":
        return _sample_image(
            settings.texture, _SocketEvaluator(mesh_of(skin), samples).uvs(settings.texture_map)
        )
    slots = triangle_slots(mesh_of(skin))[samples.triangles].clip(0, len(materials) - 1)
    colours = np.empty((len(slots), 3), np.float32)
    for slot in np.unique(slots):
        in_slot = slots == slot
        evaluator = _SocketEvaluator(
            mesh_of(skin), CoatSamples(samples.triangles[in_slot], samples.barycentrics[in_slot])
        )
        try:
            colours[in_slot] = evaluator.material(materials[slot])
        except _NeedsBaking:
            colours[in_slot] = _viewport_colour(materials[slot])
    return colours
