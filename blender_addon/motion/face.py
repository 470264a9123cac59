"""Finds a rig's ears, jaw and eyelids by name, and moves them as an overlay says."""

import re
from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.geometry.rotations import between, pitch, yaw
from neuralpets_core.motion.anatomy import name_words
from neuralpets_core.motion.orientations import matrix_from_angles
from neuralpets_core.motion.overlay import Overlay
from neuralpets_core.motion.rig_measures import Quadruped

from ..scene.access import armature_of, pose_of
from . import rigify

POSE_PROPERTY = "neuralpets_face"  # on a baked action: the pose that the face had before it

_JAW = {"jaw", "mandible", "chin", "lowerjaw"}
_LID = {"lid", "lids", "eyelid", "eyelids"}
_LOWER = {"lower", "low", "bottom", "bot", "b", "down", "dn"}
_RIGIFY_EAR = re.compile(r"ear\.[LR](\.001)?")
_LID_TURN = 0.95


class FaceRig:
    """What it adds is relative to the pose that each bone has now, so a closed jaw stays closed."""

    def __init__(self, rig: bpy.types.Object, body: Quadruped) -> None:
        self._bones = bones = armature_of(rig).bones
        self._body_from_rig = yaw(-body.heading) @ np.array(rig.matrix_world)[:3, :3]
        self._lid_moves: dict[str, np.ndarray] = {}
        if rigify.is_generated(rig):
            ears = [bone for bone in bones if _RIGIFY_EAR.fullmatch(bone.name)]
            self._jaws, self._lids = [name for name in ("jaw_master", "jaw") if name in bones][:1], []
            for upper, lower in ((f"lid.T.{side}.002", f"lid.B.{side}.002") for side in "LR"):
                if upper in bones and lower in bones:
                    gap = np.array(bones[lower].head_local - bones[upper].head_local)
                    self._lid_moves[upper] = np.array(bones[upper].matrix_local)[:3, :3].T @ gap
        else:
            face = bones[body.bones.names[body.neck[-1]]].children_recursive
            ears = [bone for bone in face if "ear" in name_words(bone.name)]
            self._jaws = _first_named(face, _JAW, {"upper", "top"})[:1]
            self._lids = _first_named(face, _LID, _LOWER)
        middle = self._body_from_rig @ np.array(bones[body.bones.names[body.neck[-1]]].head_local)
        self._ears = {}  # the side, and the bone's share of the ear's turn
        for ear in ears:
            above = [bone for bone in ear.parent_recursive if bone in ears]
            base = above[-1] if above else ear
            further = sum(bone in ears for bone in base.children_recursive)
            side = int((self._body_from_rig @ np.array(base.head_local))[1] < middle[1])
            self._ears[ear.name] = side, 0.5 / further if above else 0.8
        self.pose = _pose_before_baking(rig, [*self._ears, *self._jaws, *self._lids, *self._lid_moves])

    def bases(self, overlay: Overlay) -> dict[str, Matrix]:
        """The `matrix_basis` of each of its bones."""
        blink = min(max(float(overlay.blink), 0.0), 1.0)
        turns = {
            name: matrix_from_angles(*share * overlay.ears[side])
            for name, (side, share) in self._ears.items()
        }
        turns |= {name: pitch(max(float(overlay.jaw), 0.0)) for name in self._jaws}
        turns |= {name: self._lid_turn(name, blink * _LID_TURN) for name in self._lids}
        changes = {
            name: Matrix.Translation((blink * move).tolist()) for name, move in self._lid_moves.items()
        }
        for name, turn in turns.items():
            body_from_bone = self._body_from_bone(name)
            changes[name] = Matrix((np.linalg.inv(body_from_bone) @ turn @ body_from_bone).tolist()).to_4x4()
        return {name: self.pose[name] @ change for name, change in changes.items()}

    def _body_from_bone(self, name: str) -> np.ndarray:
        return self._body_from_rig @ np.array(self._bones[name].matrix_local)[:3, :3]

    def _lid_turn(self, name: str, angle: float) -> np.ndarray:
        """Downwards from where the bone points, so that it suits eyes on the side of the head too."""
        along = self._body_from_bone(name)[:, 1] * (1, 1, 0)
        is_level = np.linalg.norm(along) > 0.3 * np.linalg.norm(self._body_from_bone(name)[:, 1])
        facing = between(np.array([1.0, 0.0, 0.0]), along) if is_level else np.eye(3)
        return facing @ pitch(angle) @ facing.T


def _first_named(bones: Sequence[bpy.types.Bone], words: set[str], without: set[str]) -> list[str]:
    """Those with one of `words` in their name, less any that hangs from another such."""
    named = [bone for bone in bones if name_words(bone.name) & words and not name_words(bone.name) & without]
    return [bone.name for bone in named if not any(each in named for each in bone.parent_recursive)]


def _pose_before_baking(rig: bpy.types.Object, names: list[str]) -> dict[str, Matrix]:
    action = rig.animation_data and rig.animation_data.action
    stored = action.get(POSE_PROPERTY, {}) if action else {}
    return {
        name: Matrix(np.reshape(stored[name], (4, 4)).tolist())
        if name in stored
        else pose_of(rig).bones[name].matrix_basis.copy()
        for name in names
    }
