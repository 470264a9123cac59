"""Properties that keys or drivers may change, such as an object's `hide_render`."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy

from .. import versions

OBJECT_SWITCHES = {"hide_render": False, "visible_camera": True, "is_holdout": False}  # values that show it


def _playing_curves(obj: bpy.types.Object) -> Iterator[bpy.types.FCurve]:
    animation = obj.animation_data
    if animation is None:
        return
    if animation.action:
        yield from versions.action_fcurves(animation.action, versions.assigned_slot(obj))
    for track in animation.nla_tracks if animation.use_nla else ():
        for strip in track.strips:
            if strip.action and not (track.mute or strip.mute):
                yield from versions.action_fcurves(strip.action, getattr(strip, "action_slot", None))


def keyed_curves(obj: bpy.types.Object, path: str) -> list[bpy.types.FCurve]:
    """Those of the object's action and NLA strips."""
    curves = (curve for curve in _playing_curves(obj) if not (curve.mute or curve.is_empty))
    return [curve for curve in curves if curve.data_path == path]


def driver_curves(obj: bpy.types.Object, path: str) -> list[bpy.types.FCurve]:
    drivers = obj.animation_data.drivers if obj.animation_data else ()
    return [curve for curve in drivers if curve.data_path == path and not curve.mute]


def is_animated(obj: bpy.types.Object, path: str) -> bool:
    return bool(driver_curves(obj, path) or keyed_curves(obj, path))


def freeze_switch(obj: bpy.types.Object, path: str, value: bool) -> None:
    """Set a switch for good, and mute its keys and drivers. For a child Blender."""
    for curve in driver_curves(obj, path) + keyed_curves(obj, path):
        curve.mute = True
    _set(obj, path, value)


@contextmanager
def holding_switch(obj: bpy.types.Object, path: str, value: bool) -> Iterator[None]:
    """As `freeze_switch`, inside the block."""
    curves, previous = driver_curves(obj, path) + keyed_curves(obj, path), obj.path_resolve(path)
    freeze_switch(obj, path, value)
    try:
        yield
    finally:
        for curve in curves:
            curve.mute = False
        _set(obj, path, previous)


def _set(obj: bpy.types.Object, path: str, value: bool) -> None:
    if obj.path_resolve(path) != value:  # setting it makes Blender evaluate the object again
        owner, _, name = path.rpartition(".")
        setattr(obj.path_resolve(owner) if owner else obj, name, value)
