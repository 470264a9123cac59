"""Poses the bones of one leg between its hip or shoulder and its ankle."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.rotations import Motion, between, pitch
from .rig_measures import Leg

_FLATTEST = -1.5  # a hock on the ground, as in sitting


@dataclass(frozen=True, eq=False)
class SolvedLeg:
    bones: dict[int, Motion]
    swing: Motion  # of the leg as a whole
    miss: np.ndarray  # from where the ankle was wanted to where the joints let it go
    lowest: float  # the height of the underside of its lowest joint
    overfold: float  # see `overfold`


def lowest_sole(leg: Leg, solved: SolvedLeg, paw: Motion) -> float:
    """The height of the foot's lowest skin, which a tilted leg drags down from the paw."""
    if not len(leg.sole):
        return math.inf
    shank = solved.bones[leg.segments[-1][0]]
    with_paw, with_shank = (leg.sole @ turn[2] + shift[2] for turn, shift in (paw, shank))
    with_paw += solved.miss[2]
    return float((with_paw + leg.sole_shares * (with_shank - with_paw)).min())


def overfold(leg: Leg, line: np.ndarray) -> float:
    """How much further below its top the ankle has to be, for the leg to fold no further than it can."""
    (x, y, z), aside = line.tolist(), float(leg.joints[-1, 1] - leg.joints[0, 1])
    # A foot beside its hip would roll the whole leg over, so that counts too, as far as the leg reaches.
    upright = min((1.7 * (y - aside)) ** 2, 0.95 * leg.limb.reach**2 + aside**2 - y * y)
    room = max(leg.limb.shortest**2, upright) - x * x
    return z + math.sqrt(max(room, 0.0))


def solve_leg(leg: Leg, top: np.ndarray, ankle: np.ndarray, lean: float) -> SolvedLeg:
    """`lean` is how far the lowest of three segments should be tipped from its rest angle."""
    line, rest_line = ankle - top, leg.joints[-1] - leg.joints[0]
    (x, y, z), aside = line.tolist(), float(rest_line[1])
    # Joints hinge about the body's Y, so the ankle keeps its offset from the leg's plane, which then tilts.
    stretch = math.sqrt(max(x * x + y * y + z * z - aside**2, 1e-12) / max(x * x + z * z, 1e-12))
    plane = between(np.array([x * stretch, aside, z * stretch]), line)
    angles = leg.limb.solve(x * stretch, z * stretch, max(leg.angles[-1] + lean, _FLATTEST))
    bones: dict[int, Motion] = {}
    position, lowest, margin = top, math.inf, min(leg.joints[-1, 2], 0.06 * leg.joints[0, 2])
    for index, (angle, rest) in enumerate(zip(angles, leg.angles, strict=True)):
        turn, head = plane @ pitch(angle - rest), leg.joints[index]
        bones |= dict.fromkeys(leg.segments[index], (turn, position - turn @ head))
        lowest = min(lowest, position[2] - (max(margin, leg.knee_radius) if index == 1 else margin))
        position = position + turn @ (leg.joints[index + 1] - head)
    swing = plane @ pitch(math.atan2(-x, -z) - math.atan2(-rest_line[0], -rest_line[2]))
    return SolvedLeg(
        bones,
        (swing, top - swing @ leg.joints[0]),
        position - ankle,
        lowest,
        overfold(leg, line),
    )
