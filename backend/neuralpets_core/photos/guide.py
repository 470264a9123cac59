"""The landmarks that the artist is asked for, in order, and a small animal that shows where each one is."""

from functools import cache

import numpy as np

from ..body.joints import landmark_anchors
from ..body.landmarks import FRONT_LEG, HIND_LEG, SIDES, without_side
from ..body.proportions import FOX
from ..body.sdf import body_cones, distance

_FACE = ("eye", "ear_tip")
_LEGS = (*FRONT_LEG, *HIND_LEG[1:])
_DETAIL = ("nostril", "mouth", "cheek")

# The 28 of SMALR, those that matter most first.
STEPS = (
    *("chin", *(f"{side}_{name}" for name in _FACE for side in SIDES), "neck", "tail_base", "tail_tip"),
    *(f"{side}_{name}" for side in SIDES for name in _LEGS),
    *(f"{side}_{name}" for name in _DETAIL for side in SIDES),
)
_HINTS = {
    "neck": "where it meets the chest, in the middle",
    "shoulder": "the point of it, at the front of the chest",
    "elbow": "where the front leg leaves the body",
    "wrist": "the joint above the front paw; a horse's knee",
    "knee": "the forward bend of the hind leg, by the belly",
    "hock": "the backward bend of the hind leg",
    "mouth": "its corner",
}
GUIDE_SIZE = (300, 200)
_SCALE = 280


def prompt(landmark: str) -> str:
    hint = _HINTS.get(without_side(landmark))
    return landmark.replace("_", " ").capitalize() + (f": {hint}" if hint else "")


def guide_position(landmark: str) -> np.ndarray:
    """Pixels from the guide's bottom left."""
    return (landmark_anchors(FOX)[landmark][1][1:] + np.array([0.46, 0.05])) * _SCALE


@cache
def guide_image() -> np.ndarray:
    """(H, W, 4) float32, bottom row first: the fox from its left."""
    z, y = np.mgrid[: GUIDE_SIZE[1], : GUIDE_SIZE[0]].astype(np.float32) / _SCALE
    cones = body_cones(FOX)
    slices = [distance(cones, np.stack([0 * y + x, y - 0.46, z - 0.05], axis=-1)) for x in (0, 0.05, 0.07)]
    grey = 0.02 + 0.25 * (0.5 - np.min(slices, axis=0) * _SCALE).clip(0, 1) + 0.12 * (slices[1] < 0)
    return np.stack([grey, grey, grey, np.ones_like(grey)], axis=-1).astype(np.float32)
