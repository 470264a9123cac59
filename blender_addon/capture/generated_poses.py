"""Safe poses for an animal with few actions or none.

Nothing is assumed about the rig: each control is tried, and moved only until the skin is strained.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import bpy
import numpy as np
from mathutils import Euler, Matrix

from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.progress import Progress, Report

from ..scene.access import armature_of, pose_of, present
from .posing import CapturePose

_MECHANISM_PREFIXES = ("MCH", "ORG-", "DEF-", "VIS_")
_MAX_ROTATION = np.array([0.5, 0.12, 0.25])  # radians about a bone's x, y (twist) and z; x is the usual hinge
_MAX_TRANSLATION = 0.06  # how far an IK handle moves, as a fraction of the animal's size
_CONTROL_STRAIN, _POSE_STRAIN = 0.35, 0.6
_MAX_SHAPE_CHANGE = 0.035  # the change of shape that one control may cause


@dataclass(frozen=True, eq=False)
class _Control:
    bone: str
    limits: np.ndarray  # (6,): how far it may turn about, and move along, its own axes


def _offset(amounts: np.ndarray) -> np.ndarray:
    return np.array(Matrix.LocRotScale(amounts[3:].tolist(), Euler(amounts[:3].tolist()), None))


def _control_bones(rig: bpy.types.Object) -> list[bpy.types.PoseBone]:
    """The bones that an animator would touch."""
    bones = list(pose_of(rig).bones)
    bones = [bone for bone in bones if not bone.name.startswith(_MECHANISM_PREFIXES)] or bones
    return [bone for bone in bones if "tweak" not in bone.name.lower()]


class PoseGenerator:
    def __init__(
        self,
        rig: bpy.types.Object,
        evaluate: Callable[[CapturePose], Pose],
        measure: ShapeMeasure,
        report: Report,
    ) -> None:
        self._evaluate, self._measure = evaluate, measure
        self._rest = evaluate(CapturePose("rest"))
        constraints = [constraint for bone in pose_of(rig).bones for constraint in bone.constraints]
        ik = [c for c in constraints if isinstance(c, bpy.types.KinematicConstraint)]
        targets = [c.subtarget for c in ik if c.target == rig and c.subtarget]
        self._ik_targets = [armature_of(rig).bones.find(name) for name in targets]
        reach = _MAX_TRANSLATION * measure.size / np.cbrt(abs(np.linalg.det(self._rest.world_from_rig)))
        self._controls = []
        bones = _control_bones(rig)
        for done, bone in enumerate(bones, start=1):
            rotation = np.r_[_MAX_ROTATION * ~np.array(bone.lock_rotation), 0, 0, 0]
            translation = np.r_[0, 0, 0, reach * ~np.array(bone.lock_location)]
            limits = rotation * self._safe_fraction(bone.name, rotation)
            if targets and not present(bone.bone).use_connect:
                limits += translation * self._safe_fraction(bone.name, translation)
            if limits.any():
                self._controls.append(_Control(bone.name, limits))
            report(Progress("Trying the controls", done, len(bones)))

    def _safe_fraction(self, bone: str, amounts: np.ndarray) -> float:
        """The fraction of this motion within the limits. 0 if it has no effect, or shifts no IK target."""
        if not amounts.any():
            return 0.0
        pose = self._evaluate(CapturePose("trial", offsets={bone: _offset(amounts)}))
        assert pose.vertices is not None and self._rest.vertices is not None
        shift = (pose.rig_from_bone - self._rest.rig_from_bone)[self._ik_targets, :3, 3]
        if amounts[3:].any() and np.abs(shift).max() < 0.3 * amounts.max():
            return 0.0
        shape_change = np.linalg.norm(
            self._measure.shape(pose.vertices) - self._measure.shape(self._rest.vertices)
        )
        if shape_change < 1e-4:
            return 0.0
        strain = self._measure.strain(self._rest.vertices, pose.vertices)
        return float(1 / max(1, strain / _CONTROL_STRAIN, float(shape_change) / _MAX_SHAPE_CHANGE))

    def vary(self, base: CapturePose, random: np.random.Generator) -> CapturePose:
        """`base` with its controls moved at random, scaled down until the strain is acceptable."""
        amounts = {control.bone: control.limits * random.uniform(-1, 1, 6) for control in self._controls}
        before = self._evaluate(base).vertices
        for fraction in (1.0, 0.7, 0.45, 0.25, 0.1):
            offsets = {bone: _offset(amount * fraction) for bone, amount in amounts.items()}
            for bone, offset in base.offsets.items():
                offsets[bone] = offset @ offsets.get(bone, np.eye(4))
            recipe = replace(base, label=f"generated from {base.label}", offsets=offsets)
            after = self._evaluate(recipe).vertices
            assert before is not None and after is not None
            if self._measure.strain(before, after) <= _POSE_STRAIN:
                break
        return recipe
