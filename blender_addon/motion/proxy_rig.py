"""A stripped copy of an armature, which can be posed thousands of times while the user's is left alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import bpy
from mathutils import Matrix

from ..scene.access import armature_of, pose_of
from .controls import Controls
from .isolated_scene import evaluated, private_scene

PoseReader = Callable[[dict[str, Matrix]], bpy.types.Pose]  # from each `matrix_basis` to the evaluated pose


@contextmanager
def proxy_rig(rig: bpy.types.Object, watched: set[str], controls: Controls) -> Iterator[PoseReader]:
    """Only the `watched` bones, and those that they depend on, move as the rig's do."""
    copy = rig.copy()
    copy.data = data = armature_of(rig).copy()
    try:
        _strip(copy, _dependencies(rig, watched))
        for name, path in controls.zeroed:
            if not path.endswith(".influence"):
                pose_of(copy).bones[name]["IK_FK"] = 0.0
            elif pose_of(copy).bones[name].constraints:
                copy.path_resolve(path.removesuffix(".influence")).influence = 0.0
        with private_scene(copy) as scene:

            def read(bases: dict[str, Matrix]) -> bpy.types.Pose:
                for name, basis in bases.items():
                    pose_of(copy).bones[name].matrix_basis = basis
                return pose_of(evaluated(scene, copy))

            yield read
    finally:
        bpy.data.objects.remove(copy)
        bpy.data.armatures.remove(data)


def _dependencies(rig: bpy.types.Object, watched: set[str]) -> set[str]:
    needed, waiting = set[str](), list(watched)
    while waiting:
        bone = pose_of(rig).bones.get(waiting.pop())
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


def _strip(copy: bpy.types.Object, needed: set[str]) -> None:
    copy.hide_viewport, armature_of(copy).pose_position = False, "POSE"
    armature_of(copy).animation_data_clear()
    if animation := copy.animation_data:
        animation.use_tweak_mode = animation.use_nla = False
        animation.action = None
        paths = tuple(pose_of(copy).bones[name].path_from_id() for name in needed)
        for driver in list(animation.drivers):
            if driver.data_path.startswith("pose.bones") and not driver.data_path.startswith(paths):
                animation.drivers.remove(driver)
    for bone in pose_of(copy).bones:
        bone.matrix_basis, bone.custom_shape = Matrix(), None
        if bone.name not in needed:
            if bone.bone.bbone_segments > 1:
                bone.bone.bbone_segments = 1
            for constraint in list(bone.constraints):
                bone.constraints.remove(constraint)
