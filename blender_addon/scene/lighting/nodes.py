"""The mean colours of shader node trees, as the rays that light an animal see them."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from neuralpets_core.lighting import LUMINANCE

from .images import image_mean

_BLENDS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "MIX": lambda _, second: second,
    "ADD": operator.add,
    "SUBTRACT": operator.sub,
    "MULTIPLY": operator.mul,
    "DIVIDE": lambda first, second: np.divide(first, second, out=np.zeros(3), where=second != 0),
    "MINIMUM": np.minimum,
    "MAXIMUM": np.maximum,
}
# The colour matching functions as sums of two-sided Gaussians (Wyman, Sloan and Shirley 2013, Eq. 4):
# for X, Y and Z, each lobe's height, centre in nanometres, and widths below and above it.
_MATCHING_LOBES = (
    ((1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)),
    ((0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)),
    ((1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)),
)
_RGB_FROM_XYZ = np.array([[3.2405, -1.5371, -0.4985], [-0.9693, 1.8760, 0.0416], [0.0556, -0.2040, 1.0572]])


def blackbody(kelvin: float) -> np.ndarray:
    """Linear colour of luminance 1, over the range of temperatures that Cycles has."""
    waves = np.arange(380.0, 781.0, 5)
    power = waves**-5 / np.expm1(1.4388e7 / (waves * np.clip(kelvin, 800, 12000)))
    xyz = [
        sum(
            height * power @ np.exp(-0.5 * ((waves - centre) / np.where(waves < centre, below, above)) ** 2)
            for height, centre, below, above in lobes
        )
        for lobes in _MATCHING_LOBES
    ]
    return (_RGB_FROM_XYZ @ xyz / xyz[1]).clip(min=0)


@dataclass(frozen=True)
class NodeRef:
    """A node, and the group nodes that it is inside. The stubs cannot tell its class from its `type`."""

    node: Any
    groups: tuple[Any, ...] = ()


def output_node(owner: bpy.types.Material | bpy.types.World | bpy.types.Light) -> NodeRef | None:
    """The output that Cycles uses, or None if the owner's plain colour counts."""
    tree = owner.node_tree
    if tree is None or (bpy.app.version < (5, 0, 0) and not owner.use_nodes):
        return None
    node = tree.get_output_node("CYCLES")
    return NodeRef(node) if node else None


def source(ref: NodeRef, key: str | int) -> tuple[NodeRef | None, Any]:
    """The node and output that feed an input, through reroutes and groups; else None and the last input."""
    socket, groups = ref.node.inputs[key], ref.groups
    while socket.is_linked and (link := socket.links[0]).is_valid and not link.is_muted:
        node, output = link.from_node, link.from_socket
        if node.mute:
            inputs = [inner.from_socket for inner in node.internal_links if inner.to_socket == output]
        elif node.type == "REROUTE":
            inputs = list(node.inputs)
        elif node.type == "GROUP":
            ends = [n for n in getattr(node.node_tree, "nodes", ()) if n.type == "GROUP_OUTPUT"]
            inputs = [
                s for n in ends if n.is_active_output for s in n.inputs if s.identifier == output.identifier
            ]
            groups = (*groups, node)
        elif node.type == "GROUP_INPUT" and groups:
            inputs = [s for s in groups[-1].inputs if s.identifier == output.identifier]
            groups = groups[:-1]
        else:
            return NodeRef(node, groups), output
        if not inputs:
            break
        socket = inputs[0]
    return None, socket


def _colour(value: Any) -> np.ndarray:
    return np.full(3, float(value)) if isinstance(value, int | float) else np.array(value[:3], float)


class NodeMeans:
    """Evaluates inputs. `estimated` collects the names of nodes that vary, or that are not understood."""

    def __init__(self) -> None:
        self.estimated: set[str] = set()
        self._known: dict[tuple[NodeRef, str], np.ndarray] = {}

    def colour(self, ref: NodeRef, key: str | int) -> np.ndarray:
        origin, socket = source(ref, key)
        if origin is None:
            return _colour(getattr(socket, "default_value", 0.0))
        if (origin, socket.identifier) not in self._known:
            self._known[origin, socket.identifier] = self._output(origin, socket)
        return self._known[origin, socket.identifier]

    def number(self, ref: NodeRef, key: str | int) -> float:
        return float(self.colour(ref, key) @ LUMINANCE)

    def closures(self, ref: NodeRef, key: str | int, weight: float = 1.0) -> list[tuple[float, NodeRef]]:
        """The shader nodes that an input mixes, with their weights."""
        origin, _ = source(ref, key)
        if origin is None or weight == 0:
            return []
        if origin.node.type == "ADD_SHADER":
            return self.closures(origin, 0, weight) + self.closures(origin, 1, weight)
        if origin.node.type == "MIX_SHADER":
            factor = min(max(round(self.number(origin, 0), 9), 0), 1)
            return self.closures(origin, 1, weight * (1 - factor)) + self.closures(origin, 2, weight * factor)
        return [(weight, origin)]

    def _output(self, ref: NodeRef, output: Any) -> np.ndarray:
        node = ref.node
        used = [index for index, socket in enumerate(node.inputs) if socket.enabled]
        if node.type in ("RGB", "VALUE"):
            return _colour(output.default_value)
        if node.type == "BLACKBODY":
            return blackbody(self.number(ref, 0))
        if node.type == "LIGHT_PATH" and output.name == "Is Camera Ray":
            return np.zeros(3)
        if node.type == "LIGHT_FALLOFF" and output.name == "Quadratic":
            return self.colour(ref, "Strength")
        if node.type == "MATH" and node.operation in _BLENDS:
            value = _BLENDS[node.operation](*(np.full(3, self.number(ref, index)) for index in (0, 1)))
            return value.clip(0, 1) if node.use_clamp else value
        if node.type in ("MIX", "MIX_RGB"):
            factor, first, second = (self.colour(ref, index) for index in used[:3])
            blend = node.blend_type if output.type == "RGBA" else "MIX"
            if blend not in _BLENDS or getattr(node, "clamp_result", False):
                self.estimated.add(node.bl_label)
            return first + (_BLENDS.get(blend, _BLENDS["MIX"])(first, second) - first) * factor.clip(0, 1)
        self.estimated.add(node.bl_label)
        return self._estimate(ref, output, used)

    def _estimate(self, ref: NodeRef, output: Any, used: list[int]) -> np.ndarray:
        node = ref.node
        if node.type in ("TEX_IMAGE", "TEX_ENVIRONMENT"):
            mean = image_mean(node.image)
            return np.full(3, mean[3]) if output.name == "Alpha" else mean[:3]
        if node.type == "VALTORGB":
            mean = np.mean([node.color_ramp.evaluate(at) for at in np.linspace(0.25, 0.75, 5)], axis=0)
            return np.full(3, mean[3]) if output.name == "Alpha" else mean[:3]
        if node.type in ("TEX_IES", "LIGHT_FALLOFF"):
            return self.colour(ref, "Strength")
        if node.type == "LIGHT_PATH":
            return np.full(3, float(output.name in ("Is Diffuse Ray", "Is Shadow Ray")))
        if node.type in ("FRESNEL", "LAYER_WEIGHT"):
            return np.full(3, 0.1)
        colours = [self.colour(ref, index) for index in used if node.inputs[index].type == "RGBA"]
        return np.mean(colours[:2], axis=0) if colours and output.type == "RGBA" else np.full(3, 0.5)
