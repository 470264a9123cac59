"""Motion that is added to the controller's on the rig: style, breathing, gestures and the face."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(eq=False)
class Overlay:
    """All zero adds nothing. Angles are roll, pitch and yaw, as in `orientations`."""

    shifts: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # of the shoulders and hips, in legs
    angles: np.ndarray = field(default_factory=lambda: np.zeros((6, 3)))  # rows as in `segment_angles`
    ears: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # left, right
    jaw: float = 0.0  # radians open
    blink: float = 0.0  # 1 closes the eyes
    nose_down: float = 0.0  # 1 brings the nose to the floor, or as near as the rig's neck allows
    step_height: float = 0.0  # the share by which the feet lift higher
    hock: float = 0.0  # radians by which the hind cannons lie flatter


def mix_overlays(overlays: Sequence[Overlay], weights: np.ndarray) -> Overlay:
    columns = zip(*(vars(overlay).values() for overlay in overlays), strict=True)
    return Overlay(*(np.einsum("f,f...->...", weights, np.array(column)) for column in columns))
