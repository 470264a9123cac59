"""Rotations of the figure's hips, chest, head and paws, as roll, pitch and yaw from the standing pose.

Pitch is applied first, so it can pass 90 degrees; then roll, then yaw. A positive pitch lowers the front
end. Yaw is measured from the line between the girdles, so placing the figure does not change it.
"""

import math

import numpy as np

from ..geometry.vectors import smoothstep
from . import figure
from .figure import HOCKS, PITCH, ROLL, TOES, TOPS, YAW

# The rows of `segment_angles`.
HIPS, CHEST, NECK, HEAD, TAIL_BASE, TAIL_END = range(6)
_STARTS = [figure.PELVIS, figure.BACK, figure.CHEST, figure.HEAD, figure.TAIL_MIDDLE, figure.TAIL_TIP]
_ENDS = [figure.BACK, figure.CHEST, figure.HEAD, figure.NOSE, figure.TAIL_BASE, figure.TAIL_MIDDLE]


def matrix_from_angles(roll: float, pitch: float, yaw: float) -> np.ndarray:
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return np.array(
        [
            [cy * cp - sy * sr * sp, -sy * cr, cy * sp + sy * sr * cp],
            [sy * cp + cy * sr * sp, cy * cr, sy * sp - cy * sr * cp],
            [-cr * sp, sr, cr * cp],
        ]
    )


def angles_from_matrices(matrices: np.ndarray) -> np.ndarray:
    """(..., 3) of (..., 3, 3) rotations, which may be scaled evenly."""
    side, up = matrices[..., :, 1], matrices[..., 2, :]
    roll = np.arctan2(side[..., 2], np.hypot(side[..., 0], side[..., 1]))
    return np.stack([roll, np.arctan2(-up[..., 0], up[..., 2]), np.arctan2(-side[..., 0], side[..., 1])], -1)


def angle_change(angles: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Between -pi and pi."""
    return (angles - reference + np.pi) % math.tau - np.pi


def trunk_heading(points: np.ndarray) -> np.ndarray:
    """(...): of the line from the hips to the shoulders."""
    along = points[..., TOPS[:2], :2].sum(axis=-2) - points[..., TOPS[2:], :2].sum(axis=-2)
    return np.arctan2(along[..., 1], along[..., 0])


def segment_angles(pose: np.ndarray) -> np.ndarray:
    """(..., 6, 3): the pitch and yaw of the back's halves, the neck, the head and the tail's halves."""
    along = pose[..., _ENDS, :] - pose[..., _STARTS, :]
    angles = np.zeros(along.shape)
    angles[..., PITCH] = np.arctan2(-along[..., 2], along[..., 0])
    # The angle out of the body's plane, which is still defined when a neck points straight up.
    angles[..., YAW] = np.arctan2(along[..., 1], np.hypot(along[..., 0], along[..., 2]))
    return angles


def cannon_angles(pose: np.ndarray) -> np.ndarray:
    """(..., 4): of each leg's lowest segment from straight down, growing as the toe swings back."""
    along = pose[..., TOES, :] - pose[..., HOCKS, :]
    return np.arctan2(-along[..., 0], -along[..., 2])


def estimate_rotations(pose: np.ndarray, stand: np.ndarray) -> np.ndarray:
    """(..., 7, 3) from the landmarks alone, for clips and controllers that have no rotations."""
    rotations = np.zeros((*pose.shape[:-2], figure.ROTATIONS, 3))
    rotations[..., :3, :] = angle_change(segment_angles(pose), segment_angles(stand))[
        ..., [HIPS, CHEST, HEAD], :
    ]
    rotations[..., :3, YAW] -= trunk_heading(pose)[..., None]
    across = pose[..., TOPS[[2, 0]], :] - pose[..., TOPS[[3, 1]], :]
    # Part of the shoulders' tilt is the shoulder blades' own.
    rotations[..., :2, ROLL] = (1.0, 0.7) * np.arctan2(
        across[..., 2], np.hypot(across[..., 0], across[..., 1])
    )
    trailing = np.maximum(angle_change(cannon_angles(pose), cannon_angles(stand)) - 0.15, 0.0)
    lifted = smoothstep(0.0, 0.06, pose[..., TOES, 2] - stand[TOES, 2])
    rotations[..., figure.PAW_ROTATIONS, PITCH] = np.minimum(trailing * (0.3 + 0.7 * lifted), 1.7)
    return rotations
