"""An armature that is posed live, and put back afterwards."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mathutils import Matrix

from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped

from .. import versions
from ..motion.channels import channel_solver
from ..motion.controls import find_controls
from ..motion.keys import stale_bones

_CHANNELS = ("location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale")


def _set_path(owner: Any, path: str, value: Any) -> None:
    if path.endswith("]"):
        head, _, key = path.rpartition('["')
        owner.path_resolve(head)[key[:-2]] = value
    else:
        head, _, name = path.rpartition(".")
        setattr(owner.path_resolve(head), name, value)


def _put_back(rig: Any, values: dict[str, Any]) -> None:
    for path, value in values.items():
        _set_path(rig, path, value)


class Puppet:
    """Get one from `puppet`."""

    def __init__(self, rig: Any, solver: Any) -> None:
        self._rig, self._solver = rig, solver

    def show(self, posed: RigPose) -> None:
        bones = self._rig.pose.bones
        for name, basis in self._solver.solve(posed).items():
            bones[name].matrix_basis = basis


@contextmanager
def puppet(rig: Any, body: Quadruped) -> Iterator[Puppet]:
    """Its action and NLA are set aside meanwhile, or any frame change would undo the pose."""
    controls, animation = find_controls(rig, body), rig.animation_data
    before: dict[str, Any] = {
        b.path_from_id(name): tuple(getattr(b, name)) for b in rig.pose.bones for name in _CHANNELS
    }
    before |= {path: rig.path_resolve(path) for _, path in controls.zeroed}
    if not rig.data.library:
        before["data.pose_position"] = rig.data.pose_position
    with ExitStack() as stack:
        stack.callback(_put_back, rig, before)
        for name in stale_bones(rig, controls, body):
            rig.pose.bones[name].matrix_basis = Matrix()
        _put_back(rig, {path: 0.0 for _, path in controls.zeroed})
        _put_back(rig, {"data.pose_position": "POSE"} if "data.pose_position" in before else {})
        if animation:
            stack.callback(setattr, animation, "use_nla", animation.use_nla)
            stack.callback(versions.assign_action, rig, animation.action, versions.assigned_slot(rig))
            animation.use_nla = False
            versions.assign_action(rig, None)
        yield Puppet(rig, stack.enter_context(channel_solver(rig, controls)))
