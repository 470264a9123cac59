"""Converts motion clips to the body model's joint angles, to train its pose priors on."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from neuralpets_core.geometry.vectors import unit
from neuralpets_core.motion import figure
from neuralpets_core.motion.figure import LEGS, Clip

from ..motion.labels import measure_proportions

_FROM_FIGURE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def _trunk(points: np.ndarray) -> Rotation:
    forward = unit(points[:, figure.BACK] - points[:, figure.PELVIS])
    up = unit(np.cross(forward, points[:, LEGS[2, 0]] - points[:, LEGS[3, 0]]))
    return Rotation.from_matrix(np.stack([forward, np.cross(up, forward), up], axis=-1))


def clip_joint_angles(clips: Sequence[Clip], bones: Sequence[str]) -> np.ndarray:
    """(N, angles): each bone's rotation from the clips' standing pose, then the same for mirrored clips."""
    points = np.concatenate([clip.points for clip in clips])
    points = np.concatenate([points, figure.mirrored(points)]) @ _FROM_FIGURE
    stand, angles = measure_proportions(clips).stand @ _FROM_FIGURE, np.zeros((len(points), len(bones), 3))

    def aim(parent: Rotation, start: int, end: int, bone_fractions: dict[str, float]) -> Rotation:
        before, after = (
            unit(stand[end] - stand[start]),
            unit(parent.inv().apply(points[:, end] - points[:, start])),
        )
        axis = np.cross(before, after)
        axis_angles = unit(axis) * np.arctan2(np.linalg.norm(axis, axis=1), after @ before)[:, None]
        for name, share in bone_fractions.items():
            angles[:, bones.index(name)] = share * axis_angles
        return parent * Rotation.from_rotvec(axis_angles)

    hips = _trunk(points) * _trunk(stand[None]).inv()
    chest = aim(hips, figure.BACK, figure.CHEST, {"Spine1": 0.3, "Spine2": 0.4, "Chest": 0.3})
    aim(
        aim(chest, figure.CHEST, figure.HEAD, {"Neck1": 0.7, "Neck2": 0.3}),
        figure.HEAD,
        figure.NOSE,
        {"Head": 1},
    )
    tail = aim(hips, figure.TAIL_BASE, figure.TAIL_MIDDLE, {"Tail1": 0.8, "Tail2": 0.2})
    aim(tail, figure.TAIL_MIDDLE, figure.TAIL_TIP, {"Tail3": 0.4, "Tail4": 0.4, "Tail5": 0.2})
    front: list[dict[str, float]] = [{"Shoulder": 0.25, "UpperArm": 0.75}, {"Forearm": 1}, {"FrontFoot": 1}]
    hind: list[dict[str, float]] = [{"Thigh": 1}, {"Shin": 1}, {"HindFoot": 1}]
    for leg, side in enumerate((".L", ".R") * 2):
        parent, parts = (chest, front) if leg < 2 else (hips, hind)
        for joint, bone_fractions in enumerate(parts):
            parent = aim(
                parent, *LEGS[leg, joint : joint + 2], {name + side: s for name, s in bone_fractions.items()}
            )  # type: ignore[call-arg]
    return angles[:, 1:].reshape(len(points), -1)
