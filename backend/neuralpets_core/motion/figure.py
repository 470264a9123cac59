"""The 24 landmarks that stand for any quadruped. X is forward, Y left, Z up; the unit is a leg's length."""

from dataclasses import dataclass

import numpy as np

RATE = 30  # controller steps a second

PELVIS, BACK, CHEST, HEAD, NOSE, TAIL_BASE, TAIL_MIDDLE, TAIL_TIP = range(8)
LEG_NAMES = ("front_left", "front_right", "hind_left", "hind_right")
LEGS = np.arange(8, 24).reshape(4, 4)  # a row per leg
TOPS, KNEES, HOCKS, TOES = LEGS.T  # on a front leg: shoulder, elbow, wrist, toe
NAMES = (
    *("pelvis", "back", "chest", "head", "nose", "tail_base", "tail_middle", "tail_tip"),
    *(f"{leg}_{joint}" for leg in LEG_NAMES for joint in ("top", "knee", "hock", "toe")),
)
PARENTS = (-1, 0, 1, 2, 3, 0, 5, 6, 2, 8, 9, 10, 2, 12, 13, 14, 0, 16, 17, 18, 0, 20, 21, 22)
OTHER_SIDE = [1, 0, 3, 2]

# The parts whose rotations the landmarks do not give. See `orientations`.
HIPS_ROTATION, CHEST_ROTATION, HEAD_ROTATION = range(3)
PAW_ROTATIONS = slice(3, 7)
LANDMARKS, ROTATIONS = len(NAMES), 7
ROLL, PITCH, YAW = range(3)


@dataclass(frozen=True, eq=False)
class Clip:
    """A stretch of motion at `RATE`, in leg lengths, over a floor at zero."""

    name: str
    points: np.ndarray  # (T, 24, 3)
    leg_metres: float  # the real length of the animal's leg
    rotations: np.ndarray | None = None  # (T, 7, 3); None estimates them from the landmarks


def mirrored(points: np.ndarray) -> np.ndarray:
    """(..., 24, 3) with left and right exchanged."""
    return points[..., [*range(8), *LEGS[OTHER_SIDE].ravel()], :] * (1, -1, 1)


def mirrored_rotations(rotations: np.ndarray) -> np.ndarray:
    """(..., 7, 3) with left and right exchanged."""
    return rotations[..., [0, 1, 2, *(3 + leg for leg in OTHER_SIDE)], :] * (-1, 1, -1)


def girdles(points: np.ndarray) -> np.ndarray:
    """(..., 2, 3): the point between the shoulders, and the point between the hips."""
    return (points[..., TOPS[::2], :] + points[..., TOPS[1::2], :]) / 2


def leg_length(points: np.ndarray) -> float:
    """The mean length of a leg, along its bones."""
    return float(np.linalg.norm(np.diff(points[..., LEGS, :], axis=-2), axis=-1).sum(-1).mean())


def turned(points: np.ndarray, angle: np.ndarray | float) -> np.ndarray:
    """(..., N, 2 or 3) turned about Z by (...) radians."""
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    result = points.copy()
    result[..., 0] = cos * points[..., 0] - sin * points[..., 1]
    result[..., 1] = sin * points[..., 0] + cos * points[..., 1]
    return result


def placed(pose: np.ndarray, root: np.ndarray) -> np.ndarray:
    """(..., N, 3) carried from the frame of a root (..., 3: x, y, heading) into the world."""
    points = turned(pose, root[..., 2])
    points[..., :2] += root[..., None, :2]
    return points


def seen_from(points: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The inverse of `placed`."""
    return turned(points - root[..., None, :] * (1, 1, 0), -root[..., 2])
