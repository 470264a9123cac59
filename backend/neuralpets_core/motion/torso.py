"""Bends a rig's spine, neck and tail as the controller's figure bends from its standing pose."""

import math

import numpy as np

from ..geometry.rotations import IDENTITY, Motion, between, clamp, pitch, roll, wrapped, yaw
from . import figure
from .rig_measures import Quadruped

_STARTS = [figure.PELVIS, figure.BACK, figure.CHEST, figure.HEAD, figure.TAIL_BASE, figure.TAIL_MIDDLE]
_ENDS = [figure.BACK, figure.CHEST, figure.HEAD, figure.NOSE, figure.TAIL_MIDDLE, figure.TAIL_TIP]
_LIMITS = np.array([[0.6, 1.3, 0.5]] * 2 + [[1.0, 1.0, 0.5], [1.4, 1.1, 0.5]] + [[1.3, 1.3, 0.5]] * 2)

Motions = dict[int, Motion]  # by bone


def _segment_angles(pose: np.ndarray) -> np.ndarray:
    """(6, 3): yaw, pitch and roll of the hips, chest, neck, head, and the two halves of the tail."""
    along = pose[_ENDS] - pose[_STARTS]
    along[4:] *= -1
    across = pose[figure.TOPS[[2, 0]]] - pose[figure.TOPS[[3, 1]]]
    angles = np.zeros((6, 3))
    # Yaw is taken as the lean out of the body's plane, which stays sound when a neck points straight up.
    angles[:, 0] = np.arctan2(along[:, 1], np.hypot(along[:, 0], along[:, 2]))
    angles[:, 1] = np.arctan2(-along[:, 2], along[:, 0])
    angles[:2, 2] = 0.7 * np.arctan2(across[:, 2], np.hypot(across[:, 0], across[:, 1]))
    return angles


class Torso:
    def __init__(self, body: Quadruped, stand: np.ndarray) -> None:
        self._body, self._stand = body, _segment_angles(stand)
        blends = {body.core: _blend(0.5, (0, 1))} if body.core >= 0 else {}
        for chain, keys in ((body.spine, (0, 1)), (body.neck, (1, 2, 2, 3)), (body.tail, (4, 5))):
            shares = np.linspace(0, 1, len(chain)) if len(chain) > 1 else [0.5] * len(chain)
            if chain is body.neck:
                shares = np.arange(1, len(chain) + 1) / max(len(chain), 1)
            blends |= {bone: _blend(share, keys) for bone, share in zip(chain, shares, strict=True)}
        self._bones = sorted(blends)
        self._blends = np.array([blends[bone] for bone in self._bones]).reshape(-1, 6)
        self._anchors = [self._carrier(body.bones.parents[bone]) for bone in self._bones]
        self.leg_anchors = [self._carrier(leg.segments[0][0]) for leg in body.legs]
        self._tail_points = np.array([*body.bones.heads[body.tail], *body.bones.tips[body.tail[-1:]]])

    def _carrier(self, bone: int) -> int:
        """The nearest bent bone at or above `bone`; -1 stands for the trunk as a whole."""
        return next((each for each in self._body.bones.lineage(bone)[::-1] if each in self._bones), -1)

    def bend(self, pose: np.ndarray) -> Motions:
        """In body space, before the trunk is moved into place."""
        change = np.clip((_segment_angles(pose) - self._stand + np.pi) % math.tau - np.pi, -_LIMITS, _LIMITS)
        motions: Motions = {-1: (IDENTITY, np.zeros(3))}
        for bone, anchor, angles in zip(
            self._bones, self._anchors, (self._blends @ change).tolist(), strict=True
        ):
            rotation = yaw(angles[0]) @ pitch(angles[1]) @ roll(angles[2])
            head = self._body.bones.heads[bone]
            motions[bone] = rotation, motions[anchor][0] @ head + motions[anchor][1] - rotation @ head
        return motions

    def keep_tail_above(self, motions: Motions, floor: float) -> None:
        """Lay the tail along the floor where it would go through it."""
        position = None
        for bone, head, end in zip(self._body.tail, self._tail_points, self._tail_points[1:], strict=False):
            rotation, shift = motions[bone]
            position = rotation @ head + shift if position is None else position
            along = rotation @ (end - head)
            length = float(np.linalg.norm(along))
            lowest = floor + min(0.13 * self._body.height, end[2])
            if position[2] + along[2] < lowest and length > 0:
                rise = clamp((lowest - position[2]) / length, -1.0, 0.7)
                # Biased backwards, so that a tail which hangs straight down has one way to go.
                bearing = wrapped(math.atan2(along[1], along[0] - 0.6 * length))
                level = math.sqrt(1 - rise * rise)
                wanted = np.array([level * math.cos(bearing), level * math.sin(bearing), rise])
                lift = between(along, wanted)
                rotation, along = lift @ rotation, lift @ along
            motions[bone] = rotation, position - rotation @ head
            position = position + along


def _blend(share: float, keys: tuple[int, ...]) -> np.ndarray:
    """Weights on the six angles, `share` of the way along `keys`."""
    return np.array([np.interp(share, np.linspace(0, 1, len(keys)), np.equal(keys, key)) for key in range(6)])
