"""An armature that is pose live, and put back afterwards."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import bpy
from mathutils import Matrix

from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped

from .. import versions
from ..motion.channels import ChannelSolver, channel_solver
from ..motion.controls import find_controls
from ..motion.keys import stale_bones
from ..scene.access import armature_of, pose_of

_CHANNELS = ("location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale")


def _set_path(owner: bpy.types.Object, path: str, value: object) -> None:
    if path.endswith("]"):
        head, _, key = path.rpartition('["')
        owner.path_resolve(head)[key[:-2]] = value
    else:
        head, _, name = path.rpartition(".")
        setattr(owner.path_resolve(head), name, value)


def _set_paths(rig: bpy.types.Object, values: Mapping[str, object]) -> None:
    for path, value in values.items():
        _set_path(rig, path, value)


class LiveRig:
    """Get one from `live_rig`."""

    def __init__(self, rig: bpy.types.Object, solver: ChannelSolver) -> None:
        self._rig, self._solver = rig, solver

    def show(self, pose: RigPose) -> None:
        bones = pose_of(self._rig).bones
        for name, basis in self._solver.solve(pose).items():
            bones[name].matrix_basis = basis


@contextmanager
def live_rig(rig: bpy.types.Object, body: Quadruped) -> Iterator[LiveRig]:
    """Its action and NLA are set aside meanwhile, or any frame change would undo the pose."""
    controls, animation = find_controls(rig, body), rig.animation_data
    before: dict[str, object] = {
        b.path_from_id(name): tuple(getattr(b, name)) for b in pose_of(rig).bones for name in _CHANNELS
    }
    before |= {path: rig.path_resolve(path) for _, path in controls.zeroed}
    if not armature_of(rig).library:
        before["data.pose_position"] = armature_of(rig).pose_position
    with ExitStack() as stack:
        stack.callback(_set_paths, rig, before)
        for name in stale_bones(rig, controls, body):
            pose_of(rig).bones[name].matrix_basis = Matrix()
        _set_paths(rig, {path: 0.0 for _, path in controls.zeroed})
        _set_paths(rig, {"data.pose_position": "POSE"} if "data.pose_position" in before else {})
        if animation:
            stack.callback(setattr, animation, "use_nla", animation.use_nla)
            stack.callback(versions.assign_action, rig, animation.action, versions.assigned_slot(rig))
            animation.use_nla = False
            versions.assign_action(rig, None)
        yield LiveRig(rig, stack.enter_context(channel_solver(rig, controls)))
