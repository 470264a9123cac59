"""Finds the values of a rig's controls that give a retargeted pose."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.motion.retarget import RigPose

from ..scene.access import armature_of, pose_of
from .controls import Controls
from .proxy_rig import PoseReader, proxy_rig

_MAX_PASSES = 6
_SETTLED = 2e-3


class ChannelSolver:
    """Get one from `channel_solver`."""

    def __init__(
        self, rig: bpy.types.Object, controls: Controls, mechanism: set[str], read: PoseReader | None
    ) -> None:
        self._controls, self._read = controls, read
        self._bones = [bone for bone in armature_of(rig).bones if bone.name in controls.follows]
        self._rig_from_world = np.linalg.inv(np.array(rig.matrix_world))
        self._world_rests = np.array(rig.matrix_world) @ np.array([bone.matrix_local for bone in self._bones])
        # A mechanism bone is stored relative to the control that it mostly moves with, which makes last
        # frame's reading a good first guess.
        bones = armature_of(rig).bones
        self._driving_controls = {
            name: next(
                (bone for bone in bones[name].parent_recursive if bone.name in controls.follows),
                self._bones[0],
            )
            for name in mechanism
        }
        self._offsets = {
            name: control.matrix_local.inverted() @ bones[name].matrix_local
            for name, control in self._driving_controls.items()
        }

    def solve(self, posed: RigPose, world_from_rig: np.ndarray | None = None) -> dict[str, Matrix]:
        """The `matrix_basis` of each control, with all other bones at rest.

        Give `world_from_rig` if the armature object has moved since the solver was made.
        """
        rig_from_world = self._rig_from_world if world_from_rig is None else np.linalg.inv(world_from_rig)
        motions = np.array([self._controls.follows[bone.name](posed) for bone in self._bones])
        matrices = (rig_from_world @ motions @ self._world_rests).tolist()
        wanted = {bone.name: Matrix(matrix) for bone, matrix in zip(self._bones, matrices, strict=True)}
        bases = self._bases(wanted)
        for _ in range(_MAX_PASSES if self._read else 0):
            assert self._read
            seen = self._read(bases).bones
            self._offsets = {
                name: seen[control.name].matrix.inverted() @ seen[name].matrix
                for name, control in self._driving_controls.items()
            }
            before, bases = bases, self._bases(wanted)
            if all(_alike(before[name], basis) for name, basis in bases.items()):
                break
        return (self._controls.face.bases(posed.overlay) if self._controls.face else {}) | bases

    def _bases(self, wanted: dict[str, Matrix]) -> dict[str, Matrix]:
        known = wanted | {
            name: wanted[control.name] @ self._offsets[name]
            for name, control in self._driving_controls.items()
        }

        def converted(bone: bpy.types.Bone, matrix: Matrix, invert: bool) -> Matrix:
            if bone.parent is None:
                return bone.convert_local_to_pose(matrix, bone.matrix_local, invert=invert)
            if bone.parent.name not in known:
                known[bone.parent.name] = converted(bone.parent, Matrix(), False)
            parent = {
                "parent_matrix": known[bone.parent.name],
                "parent_matrix_local": bone.parent.matrix_local,
            }
            return bone.convert_local_to_pose(matrix, bone.matrix_local, invert=invert, **parent)

        bases = {bone.name: converted(bone, wanted[bone.name], True) for bone in self._bones}
        return bases | {
            name: bases[name].to_quaternion().to_matrix().to_4x4() for name in self._controls.turn_only
        }


def _alike(first: Matrix, second: Matrix) -> bool:
    return all(row.length < _SETTLED for row in (first - second).row)


def _mechanism_bones(rig: bpy.types.Object, controls: Controls) -> set[str]:
    """The controls' parents that constraints move in ways which only Blender can tell."""
    found = set()
    for name in controls.follows:
        bone = parent = pose_of(rig).bones[name].parent
        while parent and bone and bone.name not in controls.follows:
            if any(constraint.enabled for constraint in bone.constraints):
                found.add(parent.name)
            bone = bone.parent
    return found


@contextmanager
def channel_solver(rig: bpy.types.Object, controls: Controls) -> Iterator[ChannelSolver]:
    mechanism = _mechanism_bones(rig, controls)
    with proxy_rig(rig, mechanism, controls) if mechanism else nullcontext() as read:
        yield ChannelSolver(rig, controls, mechanism, read)
