"""Save the variants of a shot that quality.py renders. Runs under the bpy module.

python scripts/benchmarks/shot_variants.py SHOT.blend FOLDER WALK_ACTION
"""

import math
import os
import sys
from pathlib import Path

import bpy

from neuralpets_addon import versions
from neuralpets_addon.scene.access import camera_of, present
from neuralpets_addon.scene.model import find_armature, open_model, save_blend
from neuralpets_addon.scene.overrides import set_known

_DEGREES_A_FRAME = 0.1
_SLOW_MOTION = 32
_ZOOM = 4  # the slow shots show the middle quarter of the frame, with pixels of the same size


def _pivot(children: list[bpy.types.Object]) -> bpy.types.Object:
    """An empty at the origin that becomes the parent of `children`."""
    pivot = bpy.data.objects.new("Pivot", None)
    bpy.context.scene.collection.objects.link(pivot)
    for child in children:
        child.parent = pivot
    return pivot


def _fix_camera(scene: bpy.types.Scene) -> None:
    scene.frame_set(scene.frame_start)
    camera = present(scene.camera)
    camera.animation_data_clear()
    camera_of(camera).lens *= _ZOOM
    scene.render.resolution_percentage = 100 // _ZOOM
    scene.cycles.use_animated_seed = False  # Cycles at its steadiest


def _turn_slowly(scene: bpy.types.Scene, objects: list[bpy.types.Object]) -> None:
    pivot = _pivot(objects)
    for step, frame in enumerate(range(scene.frame_start, scene.frame_end + 1)):
        pivot.rotation_euler.z = math.radians(_DEGREES_A_FRAME * step)
        pivot.keyframe_insert("rotation_euler", frame=frame)


def orbit(scene: bpy.types.Scene, action: str) -> None:
    _fix_camera(scene)
    find_armature().animation_data_clear()
    _turn_slowly(scene, [present(scene.camera)])


def lamp(scene: bpy.types.Scene, action: str) -> None:
    """Hard light, whose shadows show a jump best."""
    _fix_camera(scene)
    find_armature().animation_data_clear()
    lamps = [item for item in scene.objects if item.type == "LIGHT"]
    for item in lamps:
        set_known(item.data, angle=0.05)
    _turn_slowly(scene, lamps)


def walk(scene: bpy.types.Scene, action: str) -> None:
    _fix_camera(scene)
    rig = find_armature()
    rig.animation_data_clear()
    versions.assign_action(rig, next(found for found in bpy.data.actions if found.name.endswith(action)))
    scene.render.frame_map_old, scene.render.frame_map_new = 1, _SLOW_MOTION
    scene.frame_start, scene.frame_end = 5 * _SLOW_MOTION + 1, 6 * _SLOW_MOTION


def main() -> None:
    shot, folder, action = sys.argv[1:]
    for variant in (orbit, walk, lamp):
        open_model(shot)
        variant(bpy.context.scene, action)
        save_blend(Path(folder) / f"{variant.__name__}.blend")


if __name__ == "__main__":
    main()
    os._exit(0)  # the bpy module can hang while it shuts down
