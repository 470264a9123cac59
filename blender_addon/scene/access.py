"""Typed access to Blender's data, whose pointers are optional and whose `Object.data` is of any kind.

Each helper raises TypeError where the caller's assumption is wrong, which is a fault of ours.
"""

from typing import TypeVar

import bpy

T = TypeVar("T")


def present(value: T | None) -> T:
    """A pointer that the caller knows to be set."""
    if value is None:
        raise TypeError("a Blender pointer is unexpectedly empty")
    return value


def typed(value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def mesh_of(obj: bpy.types.Object) -> bpy.types.Mesh:
    return typed(obj.data, bpy.types.Mesh)


def curves_of(obj: bpy.types.Object) -> bpy.types.Curves:
    return typed(obj.data, bpy.types.Curves)


def armature_of(obj: bpy.types.Object) -> bpy.types.Armature:
    return typed(obj.data, bpy.types.Armature)


def camera_of(obj: bpy.types.Object) -> bpy.types.Camera:
    return typed(obj.data, bpy.types.Camera)


def light_of(obj: bpy.types.Object) -> bpy.types.Light:
    return typed(obj.data, bpy.types.Light)


def pose_of(obj: bpy.types.Object) -> bpy.types.Pose:
    return present(obj.pose)
