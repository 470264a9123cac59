"""Starts the evaluation of a material, with the function for each type of node."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import bpy
import numpy as np

from . import colour_nodes, input_nodes, texture_nodes
from .geometry_nodes import GeometryNodeRunner
from .graph import Node, NodeEvaluation, Resources
from .images import ImageCache
from .points import ShadingPoints

_FUNCTIONS: dict[str, Callable[[Node, str], np.ndarray]] = {
    "": input_nodes.unsupported,
    "VALUE": input_nodes.own_value,
    "RGB": input_nodes.own_value,
    "UVMAP": input_nodes.named_uv_map,
    "ATTRIBUTE": input_nodes.attribute,
    "VERTEX_COLOR": input_nodes.colour_attribute,
    "TEX_COORD": input_nodes.texture_coordinate,
    "NEW_GEOMETRY": input_nodes.geometry,
    "HAIR_INFO": input_nodes.curves_info,
    "OBJECT_INFO": input_nodes.object_info,
    "LIGHT_PATH": input_nodes.light_path,
    "AMBIENT_OCCLUSION": input_nodes.ambient_occlusion,
    "FRESNEL": input_nodes.fresnel,
    "LAYER_WEIGHT": input_nodes.fresnel,
    "HUE_SAT": colour_nodes.hue_saturation,
    "GAMMA": colour_nodes.gamma,
    "BRIGHTCONTRAST": colour_nodes.brightness_contrast,
    "INVERT": colour_nodes.invert,
    "RGBTOBW": colour_nodes.luminance,
    **dict.fromkeys(("SEPARATE_COLOR", "SEPXYZ", "SEPRGB", "SEPHSV"), colour_nodes.separate),
    **dict.fromkeys(("COMBINE_COLOR", "COMBXYZ", "COMBRGB", "COMBHSV"), colour_nodes.combine),
    "MAPPING": texture_nodes.mapping,
    "TEX_IMAGE": texture_nodes.image_texture,
    **dict.fromkeys(texture_nodes.SHARED_WITH_GEOMETRY_NODES, texture_nodes.shared_node),
}


@contextmanager
def material_resources() -> Iterator[Resources]:
    """Whatever the evaluations add to Blender's data is removed after the block."""
    with ExitStack() as cleanup, np.errstate(all="ignore"):  # a node's output is made finite
        yield Resources(ImageCache(), GeometryNodeRunner(cleanup))


@contextmanager
def evaluating(
    material: bpy.types.Material | None, points: ShadingPoints, resources: Resources
) -> Iterator[NodeEvaluation]:
    evaluation = NodeEvaluation(material, points, resources, _FUNCTIONS)
    try:
        yield evaluation
    finally:
        evaluation.values.clear()  # its keys refer back to it, so the arrays would wait for the collector


def material_warnings(resources: Resources) -> list[str]:
    return [
        f'The material "{name}" has parts that the pet only approximates: {"; ".join(sorted(features))}.'
        for name, features in sorted(resources.unsupported.items())
    ]
