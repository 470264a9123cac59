"""Safe poses for an animal with few actions or none.

Nothing is assumed about the rig: each control is tried, and moved only as far as the skin bears it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mathutils import Euler, Matrix

from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.progress import Progress, Report

from .posing import CapturePose

_MECHANISM_PREFIXES = ("MCH", "ORG-", "DEF-", "VIS_")
_TURN = np.array([0.5, 0.12, 0.25])  # radians about a bone's x, y (twist) and z; x is the usual hinge
_REACH = 0.06  # how far an IK handle moves, as a share of the animal's size
_CONTROL_STRAIN, _POSE_STRAIN = 0.35, 0.6
_MAX_SWAY = 0.035  # the change of shape that one control may cause


@dataclass(frozen=True, eq=False)
class _Control:
    bone: str
    limits: np.ndarray  # (6,): how far it may turn about, and move along, its own axes


def _offset(amounts: np.ndarray) -> np.ndarray:
    return np.array(Matrix.LocRotScale(amounts[3:].tolist(), Euler(amounts[:3].tolist()), None))


def _handles(rig: Any) -> list[Any]:
    """The bones that an animator would touch."""
    bones = list(rig.pose.bones)
    bones = [bone for bone in bones if not bone.name.startswith(_MECHANISM_PREFIXES)] or bones
    return [bone for bone in bones if "tweak" not in bone.name.lower()]


class PoseGenerator:
    def __init__(
        self, rig: Any, pose_of: Callable[[CapturePose], Pose], measure: ShapeMeasure, report: Report
    ) -> None:
        self._pose_of, self._measure = pose_of, measure
        self._rest = pose_of(CapturePose("rest"))
        constraints = [constraint for bone in rig.pose.bones for constraint in bone.constraints]
        targets = [c.subtarget for c in constraints if c.type == "IK" and c.target == rig and c.subtarget]
        self._ik_targets = [rig.data.bones.find(name) for name in targets]
        reach = _REACH * measure.size / np.cbrt(abs(np.linalg.det(self._rest.world_from_rig)))
        self._controls = []
        handles = _handles(rig)
        for done, bone in enumerate(handles, start=1):
            turn = np.r_[_TURN * ~np.array(bone.lock_rotation), 0, 0, 0]
            move = np.r_[0, 0, 0, reach * ~np.array(bone.lock_location)]
            limits = turn * self._bearable(bone.name, turn)
            if targets and not bone.bone.use_connect:
                limits += move * self._bearable(bone.name, move)
            if limits.any():
                self._controls.append(_Control(bone.name, limits))
            report(Progress("Trying the controls", done, len(handles)))

    def _bearable(self, bone: str, amounts: np.ndarray) -> float:
        """The share of this motion that the skin bears; 0 if it changes nothing, or is no IK handle's."""
        if not amounts.any():
            return 0.0
        pose = self._pose_of(CapturePose("trial", offsets={bone: _offset(amounts)}))
        assert pose.vertices is not None and self._rest.vertices is not None
        shift = (pose.rig_from_bone - self._rest.rig_from_bone)[self._ik_targets, :3, 3]
        if amounts[3:].any() and np.abs(shift).max() < 0.3 * amounts.max():
            return 0.0
        sway = np.linalg.norm(self._measure.shape(pose.vertices) - self._measure.shape(self._rest.vertices))
        if sway < 1e-4:
            return 0.0
        strain = self._measure.strain(self._rest.vertices, pose.vertices)
        return float(1 / max(1, strain / _CONTROL_STRAIN, float(sway) / _MAX_SWAY))

    def vary(self, base: CapturePose, random: np.random.Generator) -> CapturePose:
        """`base` with its controls moved at random, less and less until the skin is not torn."""
        amounts = {control.bone: control.limits * random.uniform(-1, 1, 6) for control in self._controls}
        before = self._pose_of(base).vertices
        for share in (1.0, 0.7, 0.45, 0.25, 0.1):
            offsets = {bone: _offset(amount * share) for bone, amount in amounts.items()}
            for bone, offset in base.offsets.items():
                offsets[bone] = offset @ offsets.get(bone, np.eye(4))
            stance = replace(base, label=f"generated from {base.label}", offsets=offsets)
            after = self._pose_of(stance).vertices
            assert before is not None and after is not None
            if self._measure.strain(before, after) <= _POSE_STRAIN:
                break
        return stance
