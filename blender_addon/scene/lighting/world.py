"""The world's light, as suns and a sky."""

from collections.abc import Callable

import bpy
import numpy as np
from mathutils import Euler

from neuralpets_core.environment import Environment, split_panorama
from neuralpets_core.lighting import SKY_SHAPE, Light

from ..access import present
from ..shading import used_nodes
from .images import image_stamp, linear_pixels
from .nodes import NodeMeans, NodeRef, output_node, source

# Renders a world at a frame, as `render_panorama` does. The key is equal for equal worlds. It may return
# None while the panorama is not ready, and is then asked again at the next read.
PanoramaSource = Callable[[bpy.types.World, int, object], np.ndarray | None]

_MAX_CACHED = 8
_environments: dict[object, Environment] = {}  # shared by all animals
_NODE_PROPERTIES = set(bpy.types.ShaderNode.bl_rna.properties.keys()) - {"mute", "name"}


def world_of(depsgraph: bpy.types.Depsgraph) -> bpy.types.World | None:
    return present(depsgraph.view_layer_eval).world_override or present(depsgraph.scene_eval).world


def read_world(
    world: bpy.types.World | None, frame: int, panorama: PanoramaSource, warn: Callable[[str], None]
) -> tuple[list[Light], np.ndarray] | None:
    """The suns and the sky of an evaluated world, or None while its panorama is not ready."""
    if world is None or not _gives_light(world, warn):
        return [], _even_sky(np.zeros(3))
    output = output_node(world)
    if output is None:
        return [], _even_sky(np.array(world.color))
    if source(output, "Volume")[0]:
        warn(f'The world "{world.name}" has a volume, which the pet does not follow.')
    if (direct := _read_directly(output)) is not None:
        return direct
    key = panorama_key(world, frame)
    if key not in _environments:
        radiance = panorama(world.original, frame, key)
        if radiance is None:
            return None
        _remember(key, split_panorama(radiance))
    return _environments[key].placed(np.eye(3), np.ones(3))


def _even_sky(colour: np.ndarray) -> np.ndarray:
    return np.full((*SKY_SHAPE, 3), colour.clip(min=0), np.float32)


def _remember(key: object, environment: Environment) -> None:
    if len(_environments) >= _MAX_CACHED:
        del _environments[next(iter(_environments))]
    _environments[key] = environment


def _gives_light(world: bpy.types.World, warn: Callable[[str], None]) -> bool:
    visibility = getattr(world.original, "cycles_visibility", None)
    rays = [getattr(visibility, ray, True) for ray in ("diffuse", "glossy", "transmission")]
    if any(rays) and not all(rays):
        warn(f'The world "{world.name}" is hidden from some kinds of ray, but lights the pet in full.')
    return any(rays)


def _read_directly(output: NodeRef) -> tuple[list[Light], np.ndarray] | None:
    """A sum of plain colours and at most one turned image. None for any other world."""
    means, plain, images = NodeMeans(), np.zeros(3), []
    for weight, shader in means.closures(output, "Surface"):
        if shader.node.type not in ("BACKGROUND", "EMISSION"):
            return None
        strength = weight * means.number(shader, "Strength")
        texture, _ = source(shader, "Color")
        if texture and texture.node.type == "TEX_ENVIRONMENT":
            images.append((texture, max(strength, 0), _world_from_image(texture, means)))
        else:
            plain += strength * means.colour(shader, "Color")
    if means.estimated or len(images) > 1:
        return None
    if not images:
        return [], _even_sky(plain)
    texture, strength, world_from_image = images[0]
    image = texture.node.image
    if world_from_image is None or image is None or image.source not in ("FILE", "GENERATED"):
        return None
    if not image.is_float and image.colorspace_settings.name != "sRGB":
        return None
    key = image_stamp(image)
    if key not in _environments:
        pixels = linear_pixels(image)
        if pixels is None:
            return None
        _remember(key, split_panorama(pixels[..., :3]))
    suns, sky = _environments[key].placed(world_from_image, np.full(3, strength))
    return suns, sky + _even_sky(plain)


def _world_from_image(texture: NodeRef, means: NodeMeans) -> np.ndarray | None:
    """None unless the image is equirectangular, and only turned or mirrored."""
    own = texture.node.texture_mapping
    is_moved = any(own.rotation) or any(own.translation) or tuple(own.scale) != (1, 1, 1)
    if texture.node.projection != "EQUIRECTANGULAR" or is_moved:
        return None
    image_from_world = np.eye(3)
    origin, socket = source(texture, "Vector")
    if origin is None:
        return image_from_world
    while origin and origin.node.type == "MAPPING":
        kind, scale = origin.node.vector_type, means.colour(origin, "Scale")
        is_shifted = kind in ("POINT", "TEXTURE") and means.colour(origin, "Location").any()
        if is_shifted or not scale.all() or np.ptp(abs(scale)) > 1e-6:
            return None
        turn = np.array(Euler(means.colour(origin, "Rotation").tolist()).to_matrix()) * np.sign(scale)
        image_from_world = image_from_world @ (turn.T if kind == "TEXTURE" else turn)
        origin, socket = source(origin, "Vector")
    is_direction = origin and origin.node.type == "TEX_COORD" and socket.name == "Generated"
    return image_from_world.T if is_direction else None


def panorama_key(world: bpy.types.World, frame: int) -> object:
    """A key that is equal for worlds that render alike."""
    settings: list[object] = []
    for node in used_nodes(world):
        settings += [node.bl_idname, _properties(node, _NODE_PROPERTIES)]
        for socket in node.inputs:
            settings += [
                (present(link.from_node).name, present(link.from_socket).identifier, link.is_muted)
                for link in present(socket.links)
            ]
        settings += [
            _plain(getattr(socket, "default_value", None)) for socket in (*node.inputs, *node.outputs)
        ]
        if image := getattr(node, "image", None):
            settings += [image_stamp(image), image.source in ("SEQUENCE", "MOVIE") and frame]
    return tuple(settings)


def _properties(owner: bpy.types.bpy_struct, ignored: set[str]) -> object:
    names = owner.bl_rna.properties.keys()
    return tuple(_plain(getattr(owner, name)) for name in names if name not in ignored)


def _plain(value: object) -> object:
    if isinstance(value, bpy.types.ID):
        return value.name, np.array(getattr(value, "matrix_world", ())).tobytes()
    if isinstance(value, bpy.types.bpy_struct):
        return _properties(value, {"rna_type", "frame_current"})
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return value
    return tuple(_plain(item) for item in value)  # type: ignore[attr-defined]
