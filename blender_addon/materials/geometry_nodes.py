"""Runs the nodes that shaders share with geometry nodes, such as Math and Noise, in Blender's own code."""

from collections.abc import Mapping
from contextlib import ExitStack

import bpy
import numpy as np

from ..scene.access import mesh_of, present, typed
from ..scene.overrides import set_known
from .points import read_attribute

_RESULT = "result"


class GeometryNodeRunner:
    """Works in a scene of its own, which is made on first use and removed when `cleanup` closes."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._scratch: tuple[bpy.types.ViewLayer, bpy.types.Object, bpy.types.NodeTree] | None = None

    def run(self, node: bpy.types.Node, inputs: Mapping[str, np.ndarray], output: str) -> np.ndarray:
        """An output of a copy of `node`. Sockets are named by their identifiers."""
        layer, obj, tree = self._scratch = self._scratch or self._create()
        shape = np.broadcast_shapes(*(value.shape[:-1] for value in inputs.values()))
        mesh, count = mesh_of(obj), int(np.prod(shape))
        mesh.clear_geometry()
        mesh.vertices.add(count)
        tree.nodes.clear()
        copy = tree.nodes.new(node.bl_idname)
        _copy_settings(node, copy)
        for socket in copy.inputs:
            value = inputs.get(socket.identifier)
            if value is not None and value.ndim == 1 and socket.type == "VALUE":
                set_known(socket, default_value=float(value[0]))
            elif value is not None:
                values = np.broadcast_to(value, (*shape, value.shape[-1]))
                tree.links.new(_attribute_input(tree, mesh, values), socket)
        _store(tree, next(socket for socket in copy.outputs if socket.identifier == output))
        layer.update()
        evaluated = mesh_of(obj.evaluated_get(present(layer.depsgraph)))
        return present(read_attribute(evaluated.attributes[_RESULT])).reshape(*shape, -1)

    def _create(self) -> tuple[bpy.types.ViewLayer, bpy.types.Object, bpy.types.NodeTree]:
        name = ".Neural Pets materials"
        scene, mesh = bpy.data.scenes.new(name), bpy.data.meshes.new(name)
        obj, tree = bpy.data.objects.new(name, mesh), bpy.data.node_groups.new(name, "GeometryNodeTree")
        self._cleanup.callback(bpy.data.batch_remove, (obj, mesh, tree))
        self._cleanup.callback(bpy.data.scenes.remove, scene)
        present(tree.interface).new_socket("Geometry", in_out="INPUT", socket_type="NodeSocketGeometry")
        present(tree.interface).new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
        typed(obj.modifiers.new(name, "NODES"), bpy.types.NodesModifier).node_group = tree
        present(scene.collection).objects.link(obj)
        return scene.view_layers[0], obj, tree


def _attribute_input(
    tree: bpy.types.NodeTree, mesh: bpy.types.Mesh, values: np.ndarray
) -> bpy.types.NodeSocket:
    is_scalar, name = values.shape[-1] == 1, f"input {len(tree.nodes)}"
    attribute = mesh.attributes.new(name, "FLOAT" if is_scalar else "FLOAT_VECTOR", "POINT")
    attribute.path_resolve("data").foreach_set("value" if is_scalar else "vector", values.flatten())
    reader = tree.nodes.new("GeometryNodeInputNamedAttribute")
    set_known(reader, data_type="FLOAT" if is_scalar else "FLOAT_VECTOR")
    typed(reader.inputs["Name"], bpy.types.NodeSocketString).default_value = name
    return reader.outputs["Attribute"]


def _store(tree: bpy.types.NodeTree, output: bpy.types.NodeSocket) -> None:
    store = tree.nodes.new("GeometryNodeStoreNamedAttribute")
    set_known(store, data_type="FLOAT" if output.type == "VALUE" else "FLOAT_VECTOR")
    typed(store.inputs["Name"], bpy.types.NodeSocketString).default_value = _RESULT
    tree.links.new(output, store.inputs["Value"])
    tree.links.new(tree.nodes.new("NodeGroupInput").outputs[0], store.inputs["Geometry"])
    tree.links.new(store.outputs[0], tree.nodes.new("NodeGroupOutput").inputs[0])


def _copy_settings(node: bpy.types.Node, copy: bpy.types.Node) -> None:
    general = bpy.types.ShaderNode.bl_rna.properties
    for setting in node.bl_rna.properties:
        name = setting.identifier
        if (
            name not in general
            and setting.type in ("ENUM", "BOOLEAN", "INT", "FLOAT")
            and not setting.is_readonly
        ):
            setattr(copy, name, getattr(node, name))
    if hasattr(node, "color_ramp"):
        _copy_ramp(node.color_ramp, copy.path_resolve("color_ramp"))
    if hasattr(node, "mapping"):
        _copy_curves(node.mapping, copy.path_resolve("mapping"))


def _copy_ramp(ramp: bpy.types.ColorRamp, copy: bpy.types.ColorRamp) -> None:
    copy.color_mode, copy.interpolation = ramp.color_mode, ramp.interpolation
    copy.hue_interpolation = ramp.hue_interpolation
    copy.elements.remove(copy.elements[1])
    copy.elements[0].position = ramp.elements[0].position
    for element in ramp.elements[1:]:
        copy.elements.new(element.position)
    for element, copied in zip(ramp.elements, copy.elements, strict=True):
        copied.color = element.color


def _copy_curves(mapping: bpy.types.CurveMapping, copy: bpy.types.CurveMapping) -> None:
    for name in ("use_clip", "clip_min_x", "clip_min_y", "clip_max_x", "clip_max_y", "extend"):
        setattr(copy, name, getattr(mapping, name))
    for curve, copied in zip(mapping.curves, copy.curves, strict=True):
        for _ in curve.points[2:]:
            copied.points.new(0, 0)
        for point, copied_point in zip(curve.points, copied.points, strict=True):
            copied_point.location, copied_point.handle_type = point.location, point.handle_type
    copy.update()
