"""Where NLA strips, drivers, parents and constraints put the armature object during a bake."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np

from neuralpets_core.errors import PetError

from .isolated_scene import evaluated, private_scene


def _can_move(rig: bpy.types.Object) -> bool:
    """Without its action, which the bake replaces."""
    animation = rig.animation_data
    driven = animation and any(not driver.data_path.startswith("pose.") for driver in animation.drivers)
    return bool(rig.parent or rig.constraints or driven or (animation and animation.nla_tracks))


@contextmanager
def at_first_frame(rig: bpy.types.Object) -> Iterator[None]:
    """So that the animal starts where the object is then. A bake that is stopped restores the frame."""
    scene = bpy.context.scene
    before = scene.frame_current
    if before == scene.frame_start or not _can_move(rig):
        yield
        return
    scene.frame_set(scene.frame_start)
    try:
        yield
    except BaseException:
        scene.frame_set(before)
        raise


def object_matrices(rig: bpy.types.Object, frames: int) -> list[np.ndarray]:
    """World from rig at each frame from the scene's first, once a new action has replaced the present one."""
    if not _can_move(rig):
        return [np.array(rig.matrix_world)] * frames
    copy, no_bones, first = (
        rig.copy(),
        bpy.data.armatures.new("Neural Pets scratch"),
        bpy.context.scene.frame_start,
    )
    try:
        copy.data, copy.hide_viewport = no_bones, False
        if animation := copy.animation_data:
            animation.use_tweak_mode, animation.action = False, None
            for track in animation.nla_tracks:
                if track.is_solo:
                    track.is_solo = False
            for driver in [each for each in animation.drivers if each.data_path.startswith("pose.")]:
                animation.drivers.remove(driver)
        matrices = []
        with private_scene(copy) as scene:
            for frame in range(first, first + frames):
                scene.frame_set(frame)
                matrices.append(np.array(evaluated(scene, copy).matrix_world))
                if not np.linalg.cond(matrices[-1][:3, :3]) < 1e6:
                    raise PetError(
                        f'"{rig.name}" is scaled to nothing at frame {frame}. Remove that scaling, then bake.'
                    )
        return matrices
    finally:
        bpy.data.objects.remove(copy)
        bpy.data.armatures.remove(no_bones)
