"""The fur's colour: the groom's texture, or else the base colour of the skin's materials.

Plain colours, images, colour attributes and mixes of them are read directly, which is quick and safe
while drawing. Anything else has to be baked first (`bake.py`).
"""

from typing import Any

import numpy as np

from neuralpets_core.groom.coat import CoatSamples

from ..scene.geometry import read_array
from .settings import settings_of
from .skin import corner_uvs, mesh_triangles, triangle_slots

_COLOUR_INPUTS = {"BSDF_PRINCIPLED": "Base Color", "BSDF_DIFFUSE": "Color", "EMISSION": "Color"}


class _NeedsBaking(Exception):
    """The material has a node that only Blender can evaluate."""


def _sample_image(image: Any, uvs: np.ndarray) -> np.ndarray:
    width, height = image.size
    if not width * height or image.source == "TILED":
        raise _NeedsBaking
    pixels = np.empty(width * height * image.channels, np.float32)
    image.pixels.foreach_get(pixels)
    x, y = (np.floor(uvs * (width, height)).astype(np.int64) % (width, height)).T
    colours = pixels.reshape(height, width, -1)[y, x][:, (0, 1, 2) if image.channels > 2 else (0, 0, 0)]
    if image.is_float or image.colorspace_settings.name != "sRGB":
        return colours
    return np.where(colours <= 0.04045, colours / 12.92, ((colours + 0.055) / 1.055) ** 2.4)


class _Reader:
    """Evaluates shader sockets at spots on a mesh, as linear (S, 3) colours."""

    def __init__(self, mesh: Any, samples: CoatSamples) -> None:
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

    def _image(self, node: Any) -> np.ndarray:
        link = next(iter(node.inputs["Vector"].links), None)
        if not node.image or (link and link.from_socket.name != "UV"):
            raise _NeedsBaking
        return _sample_image(node.image, self.uvs(getattr(link.from_node, "uv_map", "") if link else ""))

    def socket(self, socket: Any) -> np.ndarray:
        if not socket.is_linked:
            return self._constant(socket)
        node, output = socket.links[0].from_node, socket.links[0].from_socket
        if node.type == "REROUTE":
            return self.socket(node.inputs[0])
        if node.type in _COLOUR_INPUTS:
            return self.socket(node.inputs[_COLOUR_INPUTS[node.type]])
        if node.type in ("RGB", "VALUE"):
            return self._constant(output)
        if node.type == "TEX_IMAGE" and output.name == "Color":
            return self._image(node)
        if node.type in ("VERTEX_COLOR", "ATTRIBUTE") and output.name == "Color":
            return self._attribute(node.layer_name if node.type == "VERTEX_COLOR" else node.attribute_name)
        if node.type in ("MIX", "MIX_RGB") and node.blend_type in ("MIX", "MULTIPLY"):
            share, under, over = (self.socket(given) for given in node.inputs if given.enabled)
            return under + share * ((over if node.blend_type == "MIX" else under * over) - under)
        raise _NeedsBaking

    def _constant(self, socket: Any) -> np.ndarray:
        if not hasattr(socket, "default_value"):
            raise _NeedsBaking
        value = np.array(socket.default_value, np.float32).ravel()[:3]
        return np.broadcast_to(value, (len(self._samples.triangles), 3))

    def material(self, material: Any) -> np.ndarray:
        tree = material.node_tree if material and getattr(material, "use_nodes", True) else None
        output = tree and tree.get_output_node("CYCLES")
        return self.socket(output.inputs["Surface"]) if output else _viewport_colour(material)


def _viewport_colour(material: Any) -> np.ndarray:
    return np.array(material.diffuse_color[:3] if material else (0.8, 0.8, 0.8), np.float32)


def _materials(skin: Any) -> list[Any]:
    return [slot.material and slot.material.original for slot in skin.material_slots] or [None]


def needs_baking(skin: Any) -> bool:
    reader = _Reader(skin.data, CoatSamples(np.zeros(0, int), np.zeros((0, 3), np.float32)))
    try:
        for material in _materials(skin):
            reader.material(material)
    except _NeedsBaking:
        return True
    return False


def colours_at(skin: Any, samples: CoatSamples) -> np.ndarray:
    """Linear (S, 3) colours on an evaluated object. An unbaked material gives its viewport colour."""
    settings, materials = settings_of(skin.original), _materials(skin)
    if settings.texture and settings.texture.size[0] and settings.texture.source != "TILED":
        return _sample_image(settings.texture, _Reader(skin.data, samples).uvs(settings.texture_map))
    slots = triangle_slots(skin.data)[samples.triangles].clip(0, len(materials) - 1)
    colours = np.empty((len(slots), 3), np.float32)
    for slot in np.unique(slots):
        here = slots == slot
        reader = _Reader(skin.data, CoatSamples(samples.triangles[here], samples.barycentrics[here]))
        try:
            colours[here] = reader.material(materials[slot])
        except _NeedsBaking:
            colours[here] = _viewport_colour(materials[slot])
    return colours
