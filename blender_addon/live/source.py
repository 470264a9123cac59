"""The objects that a pet replaces."""

import bpy

from ..scene.access import mesh_of
from ..scene.visibility import VisibilityReader


def source_objects(visibility: VisibilityReader) -> list[bpy.types.Object]:
    """The skin and the fur. An object that was attached after the conversion, such as a hat, is neither."""
    parts = [(obj, system) for obj, system in visibility.parts() if obj]
    is_replaced = (obj for obj, system in parts if system != "" or visibility.can_hide or is_fur(obj))
    return list(dict.fromkeys(is_replaced))


def is_fur(obj: bpy.types.Object) -> bool:
    """Hair Curves, or an object with no faces of its own whose geometry nodes grow the fur."""
    if obj.hide_render:
        return False
    has_nodes = obj.type == "MESH" and any(modifier.type == "NODES" for modifier in obj.modifiers)
    return obj.type == "CURVES" or (has_nodes and not mesh_of(obj).polygons)
