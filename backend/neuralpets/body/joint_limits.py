"""Each joint's limits, and the typical spread of its angles.

Rotations are about the body's own axes: X lowers the nose or swings a leg back, Y rolls, Z turns.
"""

import re
from functools import cache

import numpy as np

# In radians: the minimum and maximum about X, the maxima about Y and Z, then the spread about each axis.
_JOINTS = {
    "Spine": (-0.45, 0.45, 0.25, 0.45, 0.1, 0.06, 0.11),
    "Chest": (-0.45, 0.45, 0.25, 0.45, 0.1, 0.06, 0.11),
    "Neck": (-1.0, 1.3, 0.5, 0.9, 0.35, 0.14, 0.3),
    "Head": (-1.1, 1.0, 0.7, 0.9, 0.3, 0.18, 0.3),
    "Jaw": (0.0, 0.35, 0.02, 0.02, 0.06, 0.01, 0.01),
    "Ear": (-0.6, 0.6, 0.5, 0.5, 0.12, 0.12, 0.08),
    "Tail1": (-1.2, 2.0, 0.8, 1.2, 0.6, 0.2, 0.35),
    "Tail": (-1.0, 1.2, 0.8, 1.0, 0.3, 0.15, 0.25),
    "Shoulder": (-0.6, 0.6, 0.25, 0.15, 0.15, 0.06, 0.04),
    "UpperArm": (-1.5, 1.2, 0.6, 0.5, 0.25, 0.13, 0.1),
    "Forearm": (-2.3, 0.7, 0.15, 0.3, 0.25, 0.05, 0.06),
    "FrontFoot": (-0.6, 2.6, 0.2, 0.2, 0.3, 0.05, 0.05),
    "FrontToe": (-0.9, 1.6, 0.15, 0.2, 0.25, 0.04, 0.05),
    "Thigh": (-1.7, 1.4, 0.7, 0.5, 0.25, 0.15, 0.12),
    "Shin": (-0.8, 1.9, 0.15, 0.25, 0.25, 0.05, 0.06),
    "HindFoot": (-2.1, 0.8, 0.2, 0.2, 0.25, 0.05, 0.05),
    "HindToe": (-0.9, 1.6, 0.15, 0.2, 0.25, 0.04, 0.05),
}
_STIFFNESS = 1 / 0.03**2


@cache
def _table(bones: tuple[str, ...]) -> np.ndarray:
    return np.array([_JOINTS.get(name) or _JOINTS[re.split(r"[\d.]", name)[0]] for name in bones[1:]])


def angle_spreads(bones: tuple[str, ...]) -> np.ndarray:
    """A standard deviation for each angle of all bones but the root."""
    return _table(bones)[:, 4:].ravel()


def limit_terms(bones: tuple[str, ...], angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of the Hessian, and the gradient, of a penalty on angles beyond their limits."""
    table = _table(bones)
    excess = angles - angles.clip((table[:, [0, 2, 3]] * (1, -1, -1)).ravel(), table[:, 1:4].ravel())
    return _STIFFNESS * (excess != 0), _STIFFNESS * excess
