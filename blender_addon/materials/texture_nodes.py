"""The Image Texture and Mapping nodes, and the nodes that geometry nodes evaluate for us."""

import bpy
import numpy as np

from neuralpets_core.geometry.vectors import unit
from neuralpets_core.srgb import linear_from_srgb

from ..scene.access import present
from .graph import ImageLookup, Node, find_socket
from .images import ImagePixels
from .input_nodes import uv_map
from .points import constant

PROCEDURAL_TEXTURES = frozenset(
    f"TEX_{name}"
    for name in ("BRICK", "CHECKER", "GABOR", "GRADIENT", "MAGIC", "NOISE", "VORONOI", "WAVE", "WHITE_NOISE")
)
SHARED_WITH_GEOMETRY_NODES = PROCEDURAL_TEXTURES | {
    *("MATH", "VECT_MATH", "VECTOR_ROTATE", "MAP_RANGE", "CLAMP", "MIX", "MIX_RGB"),
    *("VALTORGB", "CURVE_RGB", "CURVE_VEC", "CURVE_FLOAT", "BLACKBODY"),
}
_UNKNOWN_TEXEL = constant(0.5, 0.5, 0.5, 1)
_SRGB_SPACES = ("sRGB", "sRGB - Texture", "Utility - sRGB - Texture")
_LINEAR_SPACES = ("Linear", "Linear Rec.709", "scene_linear")


def shared_node(node: Node, output: str) -> np.ndarray:
    inputs = {
        socket.identifier: node.input(socket.identifier) for socket in node.node.inputs if socket.enabled
    }
    if "Vector" in inputs and node.node.type in PROCEDURAL_TEXTURES - {"TEX_WHITE_NOISE"}:
        vector = inputs["Vector"] if node.source("Vector") else node.points.generated()
        inputs["Vector"] = _texture_mapping(node, vector)
    return node.evaluation.resources.geometry_nodes.run(node.node, inputs, output)


def mapping(node: Node, output: str) -> np.ndarray:
    kind = node.settings(bpy.types.ShaderNodeMapping).vector_type
    return _mapped(kind, *map(node.input, ("Vector", "Location", "Rotation", "Scale")))


def _texture_mapping(node: Node, vector: np.ndarray) -> np.ndarray:
    """The transform in a texture node's own sidebar."""
    own: bpy.types.TexMapping = node.node.path_resolve("texture_mapping")
    axes = [own.mapping_x, own.mapping_y, own.mapping_z]
    if axes != ["X", "Y", "Z"]:
        vector = vector @ np.array([[axis == name for axis in axes] for name in "XYZ"], np.float32)
    location, rotation, scale = np.array([own.translation, own.rotation, own.scale], np.float32)
    if location.any() or rotation.any() or (scale != 1).any():
        return _mapped(own.vector_type, vector, location, rotation, scale)
    return vector


def _mapped(
    kind: str, vector: np.ndarray, location: np.ndarray, rotation: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    inverse_scale = np.divide(1, scale, out=np.zeros(scale.shape, np.float32), where=scale != 0)
    if kind == "TEXTURE":
        return _rotated(vector - location, -rotation, (2, 1, 0)) * inverse_scale
    if kind == "NORMAL":
        return unit(_rotated(vector * inverse_scale, rotation, (0, 1, 2)))
    return _rotated(vector * scale, rotation, (0, 1, 2)) + (location if kind == "POINT" else 0)


def _rotated(vector: np.ndarray, euler: np.ndarray, order: tuple[int, int, int]) -> np.ndarray:
    if not euler.any():
        return vector
    parts = list(np.moveaxis(vector, -1, 0))
    for axis in order:
        cos, sin, a, b = np.cos(euler[..., axis]), np.sin(euler[..., axis]), (axis + 1) % 3, (axis + 2) % 3
        parts[a], parts[b] = cos * parts[a] - sin * parts[b], sin * parts[a] + cos * parts[b]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def image_texture(node: Node, output: str) -> np.ndarray:
    values = node.evaluation.values
    if (node, "RGBA") not in values:
        values[node, "RGBA"] = _projected(node)
    return values[node, "RGBA"][..., 3:] if output == "Alpha" else values[node, "RGBA"][..., :3]


def _projected(node: Node) -> np.ndarray:
    settings = node.settings(bpy.types.ShaderNodeTexImage)
    if settings.image is None:
        node.evaluation.warn("an Image Texture node without an image")
        return _UNKNOWN_TEXEL
    if settings.image.source in ("SEQUENCE", "MOVIE"):
        node.evaluation.warn(f'the animation of the image "{settings.image.name}"')
    vector = _texture_mapping(node, node.input("Vector") if node.source("Vector") else uv_map(node, ""))
    if settings.projection == "FLAT":
        return _lookup(node, vector[..., :2])
    if settings.projection == "BOX":
        return _box_projected(node, vector, settings.projection_blend)
    x, y, z = np.moveaxis(vector * 2 - 1, -1, 0)
    v = (z + 1) / 2 if settings.projection == "TUBE" else 1 - np.arctan2(np.hypot(x, y), z) / np.pi
    return _lookup(node, np.stack([0.5 - np.arctan2(x, y) / (2 * np.pi), v], axis=-1))


def _box_projected(node: Node, vector: np.ndarray, blend: float) -> np.ndarray:
    """As in Cycles where one or two sides show, and close to it where three do."""
    normal = node.points.normal()
    if normal is None:
        node.evaluation.warn("box projection on strands")
        normal = constant(0, 0, 1)
    size = np.abs(normal) + 1e-9
    share = size / (size + size.max(axis=-1, keepdims=True))
    weights = ((share - 0.5) / max(blend, 1e-4) + 0.5).clip(0, 1)
    weights /= weights.sum(axis=-1, keepdims=True)
    total = constant(0)
    for axis, (u, v, flipped_side) in enumerate(((1, 2, -1), (0, 2, 1), (1, 0, 1))):
        across = np.where(normal[..., axis] * flipped_side > 0, 1 - vector[..., u], vector[..., u])
        uv = np.stack(np.broadcast_arrays(across, vector[..., v]), axis=-1)
        total = total + weights[..., axis, None] * _lookup(node, uv)
    return total


def _lookup(node: Node, uv: np.ndarray) -> np.ndarray:
    settings = node.settings(bpy.types.ShaderNodeTexImage)
    image = present(settings.image)
    rgba = np.empty((*uv.shape[:-1], 4), np.float32)
    rgba[:] = _UNKNOWN_TEXEL
    for tile in [tile.number for tile in image.tiles] if image.source == "TILED" else [None]:
        pixels = node.evaluation.resources.images.pixels(image, tile)
        if pixels is None:
            node.evaluation.warn(f'the missing image "{image.name}"' + (f" (tile {tile})" if tile else ""))
            continue
        node.evaluation.image_lookups.append(ImageLookup(uv * pixels.size, settings.interpolation))
        if tile is None:
            return _decoded(node, pixels, uv)
        local = uv - constant(*divmod(tile - 1001, 10)[::-1])
        inside = ((local >= 0) & (local < 1)).all(axis=-1)
        rgba[inside] = _decoded(node, pixels, local[inside])
    return rgba


def _decoded(node: Node, pixels: ImagePixels, uv: np.ndarray) -> np.ndarray:
    """Linear colour. Cycles multiplies it by alpha unless the node's Alpha output is in use."""
    settings = node.settings(bpy.types.ShaderNodeTexImage)
    image = present(settings.image)
    space = present(image.colorspace_settings)
    is_coverage = image.alpha_mode in ("STRAIGHT", "PREMUL") and not space.is_data
    wants_straight = present(find_socket(node.node.outputs, "Alpha")).is_linked
    if is_coverage and not wants_straight:
        pixels = pixels.premultiplied
    rgba = pixels.sample(uv, settings.extension, settings.interpolation)
    colour, alpha = rgba[..., :3], rgba[..., 3:]
    if image.alpha_mode == "NONE":
        alpha[:] = 1
    elif is_coverage and wants_straight and pixels.is_float:
        np.divide(colour, alpha, out=colour, where=alpha > 0)
    if not (pixels.is_float or space.is_data or space.name in _LINEAR_SPACES):
        if space.name not in _SRGB_SPACES:
            node.evaluation.warn(f'the colour space {space.name} of "{image.name}" (read as sRGB)')
        colour[:] = linear_from_srgb(colour)
    return rgba
