"""Follows a shader's links through groups, reroutes and muted nodes, and caches each node's outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import bpy
import numpy as np

from ..scene.access import present, typed
from ..versions import GROUPS_PASS_LINKS_UNCONVERTED
from .geometry_nodes import GeometryNodeRunner
from .images import ImageCache
from .points import ShadingPoints, constant

LUMINANCE = constant(0.2126729, 0.7151522, 0.0721750)
_Kind = TypeVar("_Kind", bound=bpy.types.Node)


@dataclass(eq=False)
class Resources:
    """What all evaluations of one animal's materials share."""

    images: ImageCache
    geometry_nodes: GeometryNodeRunner
    unsupported: dict[str, set[str]] = field(default_factory=dict)  # by the material's name
    links: dict[bpy.types.NodeTree, dict[bpy.types.NodeSocket, bpy.types.NodeSocket]] = field(
        default_factory=dict
    )

    def linked_output(self, socket: bpy.types.NodeSocket) -> bpy.types.NodeSocket | None:
        tree = typed(socket.id_data, bpy.types.NodeTree)
        if tree not in self.links:
            self.links[tree] = {
                present(link.to_socket): present(link.from_socket)
                for link in tree.links
                if link.is_valid and not link.is_muted and present(link.from_socket).enabled
            }
        return self.links[tree].get(socket)


@dataclass(frozen=True, eq=False)
class ImageLookup:
    texels: np.ndarray  # (..., 2): where the image was read, in its texels
    interpolation: str


@dataclass(eq=False)
class NodeEvaluation:
    """One material at one set of points. It records what the values asked for so far depend on."""

    material: bpy.types.Material | None
    points: ShadingPoints
    resources: Resources
    functions: Mapping[str, Callable[["Node", str], np.ndarray]]  # by node type; "" is for all others
    values: dict[tuple["Node", str], np.ndarray] = field(default_factory=dict)
    image_lookups: list[ImageLookup] = field(default_factory=list)
    node_types: set[str] = field(default_factory=set)

    def warn(self, feature: str) -> None:
        name = self.material.name if self.material else ""
        self.resources.unsupported.setdefault(name, set()).add(feature)


def find_socket(sockets: bpy.types.bpy_prop_collection, key: str | int) -> bpy.types.NodeSocket | None:
    """By position or by identifier, which unlike the name is unique and the same in every version."""
    if isinstance(key, int):
        return sockets[key]
    return next((socket for socket in sockets if socket.identifier == key), None)


def _converted(value: np.ndarray, source: str, target: str) -> np.ndarray:
    """Cycles' implicit conversion between two types of socket."""
    if target in ("RGBA", "VECTOR"):
        return value if value.shape[-1] == 3 else np.broadcast_to(value, (*value.shape[:-1], 3))
    if value.shape[-1] == 3:
        value = (value @ LUMINANCE if source == "RGBA" else value.mean(axis=-1))[..., None]
    return np.trunc(value) if target in ("INT", "BOOLEAN") else value


def socket_value(socket: bpy.types.NodeSocket) -> np.ndarray:
    value = np.array(getattr(socket, "default_value", 0), np.float32).reshape(-1)[:3]
    return np.append(value, np.float32(0)) if len(value) == 2 else value


@dataclass(frozen=True)
class Node:
    """A node in one use of its tree: `group` is the group node that it is inside."""

    node: bpy.types.Node
    group: "Node | None"
    evaluation: NodeEvaluation

    @property
    def points(self) -> ShadingPoints:
        return self.evaluation.points

    def settings(self, kind: type[_Kind]) -> _Kind:
        return typed(self.node, kind)

    def has_input(self, key: str) -> bool:
        return find_socket(self.node.inputs, key) is not None

    def source(self, key: str | int) -> "Node | None":
        """The node that computes an input, or None if it is a plain value."""
        return self._trace(key)[0]

    def input(self, key: str | int) -> np.ndarray:
        source, sockets = self._trace(key)
        value = source.output(sockets[-1].identifier) if source else socket_value(sockets[-1])
        if source and GROUPS_PASS_LINKS_UNCONVERTED:
            sockets = [sockets[0], sockets[-1]]
        for upstream, downstream in zip(sockets[::-1], sockets[-2::-1], strict=False):
            value = _converted(value, upstream.type, downstream.type)
        return value

    def output(self, identifier: str) -> np.ndarray:
        evaluation = self.evaluation
        if (self, identifier) not in evaluation.values:
            evaluation.node_types.add(self.node.type)
            function = evaluation.functions.get(self.node.type, evaluation.functions[""])
            value = np.asarray(function(self, identifier), np.float32)
            evaluation.values[self, identifier] = value if np.isfinite(value).all() else np.nan_to_num(value)
        return evaluation.values[self, identifier]

    def _trace(self, key: str | int) -> tuple["Node | None", list[bpy.types.NodeSocket]]:
        """The sockets from an input upstream, and the node of the last if that is a computed output."""
        sockets, group = [present(find_socket(self.node.inputs, key))], self.group
        while output := self.evaluation.resources.linked_output(sockets[-1]):
            node = present(output.node)
            if node.mute:
                passing = (link.from_socket for link in node.internal_links if link.to_socket == output)
                upstream = next(passing, None)
            elif node.type == "REROUTE":
                upstream = node.inputs[0]
            elif node.type == "GROUP_INPUT":
                upstream = find_socket(group.node.inputs, output.identifier) if group else None
                group = group.group if group else None
            elif hasattr(node, "node_tree"):
                inside = node.node_tree.nodes if node.node_tree else ()
                ends = (end for end in inside if end.type == "GROUP_OUTPUT" and end.is_active_output)
                upstream = next((find_socket(end.inputs, output.identifier) for end in ends), None)
                group = Node(node, group, self.evaluation)
                if upstream is None:
                    self.evaluation.warn(f'the empty or missing node group "{node.name}"')
            else:
                return Node(node, group, self.evaluation), [*sockets, output]
            if upstream is None:
                break
            sockets.append(upstream)
        return None, sockets
