"""The fox's shape under its fur."""

from itertools import pairwise

import numpy as np

from .clay import Clay
from .skeleton import EAR, FRONT_LEG, HIND_LEG, NECK, TAIL

EYE = np.array([0.029, -0.3315, 0.4905])
EYE_RADIUS = 0.0135
GAZE = np.array([0.42, -0.9, 0.1]) / np.linalg.norm([0.42, -0.9, 0.1])
EAR_HOLLOW = np.array(EAR) + np.array([[0.014, -0.017, 0.021], [-0.003, -0.012, -0.016]])
NOSE = np.array([0, -0.4095, 0.462])


def _trunk(clay: Clay) -> None:
    clay.limb((0, -0.105, 0.296), (0, 0.0, 0.304), (0.084, 0.074), 0.02, (0.76, 1, 1))
    clay.limb((0, 0.0, 0.312), (0, 0.165, 0.322), (0.064, 0.054), 0.03, (0.88, 1, 1))
    clay.ball((0, -0.168, 0.305), (0.042, 0.042, 0.056), 0.03)
    clay.limb((0, -0.15, 0.335), NECK[2], (0.063, 0.046), 0.03, (0.92, 1, 1))
    for (start, end), radii in zip(
        pairwise(TAIL), pairwise((0.02, 0.022, 0.037, 0.044, 0.035, 0.011)), strict=True
    ):
        clay.limb(start, end, radii, 0.008)


def _head(clay: Clay) -> None:
    clay.ball((0, -0.288, 0.482), (0.058, 0.06, 0.052), 0.015)
    clay.ball((0.036, -0.284, 0.458), (0.036, 0.038, 0.029), 0.02)
    clay.limb((0, -0.335, 0.469), (0, -0.398, 0.4575), (0.028, 0.0152), 0.02, (1.05, 1, 0.9))
    clay.limb((0, -0.32, 0.446), (0, -0.388, 0.44), (0.022, 0.0105), 0.005, (1.05, 1, 0.8))
    clay.ball((EYE + 0.012 * GAZE).tolist(), (0.0125, 0.0095, 0.0085), 0.006, carve=True)
    clay.limb((0.021, -0.3375, 0.5025), (0.038, -0.3275, 0.504), (0.005, 0.005), 0.006)  # the upper lid
    base, tip = np.array(EAR)
    middle = (base + tip) / 2 + (0.003, 0, 0)
    clay.limb(EAR[0], middle.tolist(), (0.034, 0.028), 0.01, (1, 0.68, 1))
    clay.limb(middle.tolist(), EAR[1], (0.028, 0.008), 0.002, (1, 0.68, 1))
    clay.limb(EAR_HOLLOW[0], EAR_HOLLOW[1], (0.021, 0.008), 0.005, (1, 0.75, 1), carve=True)


def _paw(clay: Clay, ball: tuple[float, float, float]) -> None:
    x, y, _ = ball
    clay.ball((x, y - 0.008, 0.015), (0.018, 0.023, 0.016), 0.01)
    for sideways, ahead in ((-0.0135, 0.021), (-0.005, 0.031), (0.005, 0.031), (0.0135, 0.021)):
        clay.ball((x + sideways, y - ahead, 0.009), (0.007, 0.011, 0.0095), 0.003)


def _legs(clay: Clay) -> None:
    blade, shoulder, elbow, wrist, ball, _ = FRONT_LEG
    clay.limb(blade, shoulder, (0.022, 0.036), 0.02, (0.62, 1, 1))
    clay.limb(shoulder, elbow, (0.036, 0.026), 0.014, (0.7, 1, 1))
    clay.limb(elbow, wrist, (0.0235, 0.0135), 0.008, (0.85, 1, 1))
    clay.limb(wrist, ball, (0.014, 0.013), 0.004)
    _paw(clay, ball)
    hip, knee, hock, ball, _ = HIND_LEG
    clay.limb(hip, (knee[0], knee[1] + 0.014, knee[2] + 0.008), (0.056, 0.036), 0.016, (0.56, 1, 1))
    clay.limb((knee[0], knee[1] + 0.014, knee[2]), hock, (0.031, 0.0145), 0.012, (0.72, 1, 1))
    clay.limb(hock, ball, (0.0155, 0.013), 0.005, (0.9, 1, 1))
    _paw(clay, ball)


def sculpt(cell: float = 0.0056) -> tuple[np.ndarray, np.ndarray]:
    """The skin's points and quads."""
    clay = Clay((0, -0.45, -0.02), (0.12, 0.6, 0.65), cell)
    for part in (_trunk, _head, _legs):
        part(clay)
    points, quads = clay.surface()
    points[:, 2] = points[:, 2].clip(0)  # flat soles
    return points, quads
