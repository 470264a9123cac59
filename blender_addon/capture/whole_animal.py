"""Showing every part that a render of the animal ever shows, once. For a child Blender."""

from collections.abc import Iterator

import bpy
import numpy as np

from neuralpets_core.progress import Progress, Report

from ..scene.access import present
from ..scene.evaluation import evaluate_skin_only, topology_modifiers, use_render_topology
from ..scene.layers import activate_layer, instancers_of, layer_objects, layer_showing, with_instanced
from ..scene.parts import moved_objects, moved_surfaces, props
from ..scene.switches import OBJECT_SWITCHES, driver_curves, freeze_switch, is_animated, keyed_curves

_SAMPLED_FRAMES = 48  # at which drivers are read
_Switch = tuple[bpy.types.Object, str, bool]  # with its data path, and the value that shows the part


def show_whole_animal(rig: bpy.types.Object, report: Report) -> None:
    """A pet holds all the parts, and each frame of a shot says which of them are drawn."""
    animal = {rig, *moved_objects(rig)}
    activate_layer(layer_showing(moved_surfaces(rig)))
    _replace_instances(animal)
    evaluate_skin_only(rig)
    switches = [switch for obj in animal for switch in _switches(obj) if is_animated(*switch[:2])]
    shown = _ever_shown(switches)
    for switch in switches:
        obj, path, on = switch
        freeze_switch(obj, path, on if switch in shown else not on)
    for obj in animal:
        for modifier in topology_modifiers(obj):
            freeze_switch(obj, modifier.path_from_id("show_render"), modifier.show_render)
        use_render_topology(obj)
    for prop in props(rig):
        note = f'"{prop.name}" is held for only part of the time, so it is no part of the pet'
        report(Progress("Reading", note=note))


def _replace_instances(animal: set[bpy.types.Object]) -> None:
    """Instances would move with the animal and shade it. If only they show it, it is linked to the scene."""
    linked = layer_objects(bpy.context.view_layer)
    instancers = [obj for obj in instancers_of(animal) if obj in linked]
    for obj in (animal & with_instanced(instancers)) - linked:
        present(bpy.context.scene.collection).objects.link(obj)
    for obj in instancers:
        freeze_switch(obj, "hide_render", True)


def _switches(obj: bpy.types.Object) -> Iterator[_Switch]:
    yield from ((obj, path, on) for path, on in OBJECT_SWITCHES.items())
    others = topology_modifiers(obj)
    yield from ((obj, each.path_from_id("show_render"), True) for each in obj.modifiers if each not in others)


def _ever_shown(switches: list[_Switch]) -> set[_Switch]:
    def now(candidates: list[_Switch]) -> set[_Switch]:
        return {(obj, path, on) for obj, path, on in candidates if obj.path_resolve(path) == on}

    bpy.context.view_layer.update()
    shown = now(switches)
    for obj, path, on in switches:
        keys = (key for curve in keyed_curves(obj, path) for key in curve.keyframe_points)
        if any(bool(key.co.y) == on for key in keys):
            shown.add((obj, path, on))
    if driven := [switch for switch in switches if switch not in shown and driver_curves(*switch[:2])]:
        scene, current = bpy.context.scene, bpy.context.scene.frame_current
        for frame in np.unique(np.linspace(scene.frame_start, scene.frame_end, _SAMPLED_FRAMES).round()):
            scene.frame_set(int(frame))
            shown |= now(driven)
        scene.frame_set(current)
    return shown
