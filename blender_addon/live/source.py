"""The objects that a pet replaces."""

from typing import Any

from ..scene.parts import moved_objects
from ..scene.pose import PoseReader


def source_objects(rig: Any, reader: PoseReader) -> list[Any]:
    """Its skin and its fur. A hat that was put on after the conversion is neither."""
    skins = reader.skin_objects()
    return [found for found in moved_objects(rig) if found in skins or is_fur(found)]


def is_fur(found: Any) -> bool:
    """Hair Curves, or an object with no faces of its own whose geometry nodes grow the fur."""
    if found.hide_render:
        return False
    grows = found.type == "MESH" and any(modifier.type == "NODES" for modifier in found.modifiers)
    return found.type == "CURVES" or (grows and not found.data.polygons)
