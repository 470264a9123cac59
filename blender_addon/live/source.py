"""The objects that a pet replaces."""

import bpy

from ..scene.access import mesh_of
from ..scene.parts import moved_objects
from ..scene.pose import PoseReader


def source_objects(rig: bpy.types.Object, reader: PoseReader) -> list[bpy.types.Object]:
    """The skin and the fur. An object that was attached after the conversion, such as a hat, is neither."""
    skins = reader.skin_objects()
    return [obj for obj in moved_objects(rig) if obj in skins or is_fur(obj)]


def is_fur(obj: bpy.types.Object) -> bool:
    """Hair Curves, or an object with no faces of its own whose geometry nodes grow the fur."""
    if obj.hide_render:
        return False
    has_nodes = obj.type == "MESH" and any(modifier.type == "NODES" for modifier in obj.modifiers)
    return obj.type == "CURVES" or (has_nodes and not mesh_of(obj).polygons)
