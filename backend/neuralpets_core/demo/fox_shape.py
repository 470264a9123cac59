"""The fox's shape under its fur: the body model's fox, with eyelids, ear hollows and toes added."""

import numpy as np

from ..body.joints import chain, outer_bones
from ..body.proportions import EAR as EAR_ROW
from ..body.proportions import FOX
from ..body.sdf import RoundCone, ball, body_cones
from .sdf_grid import SdfGrid

BONES = [*chain("", ("Hips", "Spine", "Chest"), FOX.spine), *outer_bones(FOX)]
EAR = FOX.head_rows[EAR_ROW:, :3]
EYE = np.array([0.029, -0.3315, 0.4905])
EYE_RADIUS = 0.0135
GAZE = np.array([0.42, -0.9, 0.1]) / np.linalg.norm([0.42, -0.9, 0.1])
EAR_HOLLOW = EAR + np.array([[0.014, -0.017, 0.021], [-0.003, -0.012, -0.016]])
NOSE = np.array([0, -0.4095, 0.462])


def sculpt(cell: float = 0.0056) -> tuple[np.ndarray, np.ndarray]:
    """The skin's points and quads."""
    grid = SdfGrid((0, -0.45, -0.02), (0.12, 0.6, 0.65), cell)
    for cone in body_cones(FOX):
        grid.add(cone)
    grid.add(ball(EYE + 0.012 * GAZE, (0.0125, 0.0095, 0.0085), 0.006), carve=True)
    grid.add(
        RoundCone((0.021, -0.3375, 0.5025), (0.038, -0.3275, 0.504), (0.005, 0.005), 0.006)
    )  # the upper lid
    grid.add(RoundCone(EAR_HOLLOW[0], EAR_HOLLOW[1], (0.021, 0.008), 0.005, (1, 0.75, 1)), carve=True)
    for x, y, _, _ in (FOX.front[-2], FOX.hind[-2]):
        for sideways, ahead in ((-0.0135, 0.021), (-0.005, 0.031), (0.005, 0.031), (0.0135, 0.021)):
            grid.add(ball((x + sideways, y - ahead, 0.009), (0.007, 0.011, 0.0095), 0.003))
    points, quads = grid.surface()
    points[:, 2] = points[:, 2].clip(0)  # flat soles
    return points, quads
