"""A stripped copy of an armature, which can be posed thousands of times while the user's is left alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import bpy
from mathutils import Matrix

from .controls import Controls
from .isolated_scene import evaluated, private_scene

PoseReader = Callable[[dict[str, Matrix]], Any]  # from the bones' bases to the evaluated pose bones


@contextmanager
def understudy(rig: Any, watched: set[str], controls: Controls) -> Iterator[PoseReader]:
    """Only the `watched` bones, and those that they depend on, move as the rig's do."""
    copy = rig.copy()
    copy.data = data = rig.data.copy()
    try:
        _strip(copy, _dependencies(rig, watched))
        for name, path in controls.zeroed:
            if not path.endswith(".influence"):
                copy.pose.bones[name]["IK_FK"] = 0.0
            elif copy.pose.bones[name].constraints:
                copy.path_resolve(path.removesuffix(".influence")).influence = 0.0
        with private_scene(copy) as scene:

            def read(bases: dict[str, Matrix]) -> Any:
                for name, basis in bases.items():
                    copy.pose.bones[name].matrix_basis = basis
                return evaluated(scene, copy).pose.bones

            yield read
    finally:
        bpy.data.objects.remove(copy)
        bpy.data.armatures.remove(data)


def _dependencies(rig: Any, watched: set[str]) -> set[str]:
    needed, waiting = set(), list(watched)
    while waiting:
        bone = rig.pose.bones.get(waiting.pop())
        if bone is None or bone.name in needed:
            continue
        needed.add(bone.name)
        waiting += [bone.parent.name] if bone.parent else []
        # An IK constraint sits on the last bone of the chain that it moves.
        waiting += [child.name for child in bone.children if any(c.type == "IK" for c in child.constraints)]
        for constraint in bone.constraints:
            links = (constraint, *getattr(constraint, "targets", ()))
            waiting += [getattr(link, name, "") for link in links for name in ("subtarget", "pole_subtarget")]
    return needed


def _strip(copy: Any, needed: set[str]) -> None:
    copy.hide_viewport, copy.data.pose_position = False, "POSE"
    copy.data.animation_data_clear()
    if animation := copy.animation_data:
        animation.use_tweak_mode = animation.use_nla = False
        animation.action = None
        paths = tuple(copy.pose.bones[name].path_from_id() for name in needed)
        for driver in list(animation.drivers):
            if driver.data_path.startswith("pose.bones") and not driver.data_path.startswith(paths):
                animation.drivers.remove(driver)
    for bone in copy.pose.bones:
        bone.matrix_basis, bone.custom_shape = Matrix(), None
        if bone.name not in needed:
            if bone.bone.bbone_segments > 1:
                bone.bone.bbone_segments = 1
            for constraint in list(bone.constraints):
                bone.constraints.remove(constraint)
