"""The nodes that read coordinates, attributes and the object, and stand-ins for those that read the view."""

import bpy
import numpy as np

from ..scene.access import present
from ..scene.geometry import transform_points
from .graph import Node, find_socket, socket_value
from .points import constant


def unsupported(node: Node, output: str) -> np.ndarray:
    """Mid-grey, a half, or a vector that points up."""
    socket = present(find_socket(node.node.outputs, output))
    part = f"{socket.name} of the" if len(node.node.outputs) > 1 else "the"
    node.evaluation.warn(f"{part} {node.node.bl_label} node")
    return {"RGBA": constant(0.5, 0.5, 0.5), "VECTOR": constant(0, 0, 1)}.get(socket.type, constant(0.5))


def own_value(node: Node, output: str) -> np.ndarray:
    return socket_value(node.node.outputs[0])


def _vector(values: np.ndarray) -> np.ndarray:
    if values.shape[-1] == 2:
        return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    return np.broadcast_to(values[..., :3], (*values.shape[:-1], 3))


def _attribute(node: Node, name: str, kind: str) -> np.ndarray:
    """One that is missing is zero, as in Cycles."""
    values = node.points.attribute(name)
    if values is None:
        missing = f'{kind} "{name}"' if name else kind
        node.evaluation.warn(f'the {missing}, which "{node.points.placement.obj.name}" lacks')
    return constant(0) if values is None else values


def uv_map(node: Node, name: str) -> np.ndarray:
    return _vector(_attribute(node, name or node.points.default_uv_name(), "UV map"))


def named_uv_map(node: Node, output: str) -> np.ndarray:
    return uv_map(node, node.settings(bpy.types.ShaderNodeUVMap).uv_map)


def _attribute_output(values: np.ndarray, output: str) -> np.ndarray:
    if output == "Alpha":
        return values[..., 3:] if values.shape[-1] == 4 else constant(1)
    if output in ("Color", "Vector"):
        return _vector(values)
    return values[..., :1] if values.shape[-1] < 3 else values[..., :3].mean(axis=-1, keepdims=True)


def attribute(node: Node, output: str) -> np.ndarray:
    settings = node.settings(bpy.types.ShaderNodeAttribute)
    if settings.attribute_type == "GEOMETRY":
        return _attribute_output(_attribute(node, settings.attribute_name, "attribute"), output)
    obj, scene, name = node.points.placement.obj, bpy.context.scene, settings.attribute_name
    in_layer = settings.attribute_type == "VIEW_LAYER"
    for owner in (bpy.context.view_layer, scene, scene.world) if in_layer else (obj, obj.data):
        for path in (f'["{bpy.utils.escape_identifier(name)}"]', name) if owner else ():
            try:
                value = np.array(present(owner).path_resolve(path), np.float32).reshape(-1)
            except (ValueError, TypeError):
                continue
            if 1 <= len(value) <= 4:
                return _attribute_output(value, output)
    return unsupported(node, output)


def colour_attribute(node: Node, output: str) -> np.ndarray:
    name = node.settings(bpy.types.ShaderNodeVertexColor).layer_name or node.points.default_colour_name()
    return _attribute_output(_attribute(node, name, "colour attribute"), output)


def texture_coordinate(node: Node, output: str) -> np.ndarray:
    if output == "UV":
        return uv_map(node, "")
    if output == "Generated":
        return node.points.generated()
    if output == "Object":
        other = node.settings(bpy.types.ShaderNodeTexCoord).object
        if other is None:
            return node.points.position()
        return transform_points(other.matrix_world.inverted_safe(), node.points.world_position())
    normal = node.points.normal() if output == "Normal" else None
    return unsupported(node, output) if normal is None else normal


def geometry(node: Node, output: str) -> np.ndarray:
    """What changes as the animal moves is taken in the rest pose, and warned of like the rest."""
    stand_in = unsupported(node, output)
    if output == "Position":
        return node.points.world_position()
    normal = node.points.world_normal() if output in ("Normal", "True Normal", "Incoming") else None
    if normal is not None:
        return normal
    return constant(0) if output == "Backfacing" else stand_in


def curves_info(node: Node, output: str) -> np.ndarray:
    return unsupported(node, output) if output == "Tangent Normal" else node.points.strand_info(output)


def object_info(node: Node, output: str) -> np.ndarray:
    placement = node.points.placement
    return {
        "Location": placement.world_from_object[..., :3, 3],
        "Color": constant(*placement.obj.color[:3]),
        "Alpha": constant(placement.obj.color[3]),
        "Object Index": constant(placement.obj.pass_index),
        "Material Index": constant(present(node.evaluation.material).pass_index),
        "Random": placement.random,
    }[output]


def light_path(node: Node, output: str) -> np.ndarray:
    """What a ray from the camera gets."""
    unsupported(node, output)
    return constant(output in ("Is Camera Ray", "Ray Length"))


def ambient_occlusion(node: Node, output: str) -> np.ndarray:
    """Nothing is occluded."""
    unsupported(node, output)
    return node.input("Color") if output == "Color" else constant(1)


def normal_reflectance(ior: np.ndarray) -> np.ndarray:
    return ((ior - 1) / (ior.clip(min=0) + 1)) ** 2


def fresnel(node: Node, output: str) -> np.ndarray:
    """The Fresnel and Layer Weight nodes, averaged over the picture of a sphere."""
    unsupported(node, output)
    if node.node.type == "FRESNEL":
        ior = node.input("IOR")
    else:
        blend = node.input("Blend").clip(0, 1 - 1e-5)
        if output == "Facing":
            exponent = np.where(blend < 0.5, 2 * blend, 0.5 / (1 - blend))
            return exponent / (exponent + 2)
        ior = 1 / (1 - blend)
    return (20 * normal_reflectance(ior) + 1) / 21  # the mean of Schlick's approximation
