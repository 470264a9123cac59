"""Bends a rig's spine, neck and tail, and slides its shoulders, as the figure's move from its stand."""

import math

import numpy as np

from ..geometry.rotations import IDENTITY, Motion, between, clamp, wrapped
from . import figure
from .figure import CHEST_ROTATION, PITCH, ROLL, TOPS, YAW
from .landmarks import attachments
from .orientations import (
    CHEST,
    HEAD,
    HIPS,
    NECK,
    angle_change,
    matrix_from_angles,
    segment_angles,
    trunk_heading,
)
from .overlay import Overlay
from .rig_measures import Quadruped

_LIMITS = np.array([[0.6, 1.3, 0.6]] * 2 + [[0.8, 1.0, 1.0], [1.0, 1.1, 1.4]] + [[0.5, 1.3, 1.3]] * 2)
_MOST_ARCH = 0.5  # radians that either end of the spine turns from its middle
_MOST_SLIDE = 0.1  # of a shoulder, as a share of the body's height
_MOST_BLADE_TURN = 0.45
_SNIFFING_PITCH = 0.95  # of the muzzle

Motions = dict[int, Motion]  # by bone


def _moved(motion: Motion, point: np.ndarray) -> np.ndarray:
    return motion[0] @ point + motion[1]


def _pitch_of(along: np.ndarray) -> float:
    return math.atan2(-along[2], along[0])


class Torso:
    """`unit` is scene units per leg length of the figure."""

    def __init__(self, body: Quadruped, stand: np.ndarray, unit: float) -> None:
        self._body, self._unit, self._stand_angles = body, unit, segment_angles(stand)
        blends = {body.core: _blend(0.5, (HIPS, CHEST))} if body.core >= 0 else {}
        for chain, keys in ((body.spine, (0, 1)), (body.neck, (1, 2, 2, 3)), (body.tail, (4, 5))):
            shares = np.linspace(0, 1, len(chain)) if len(chain) > 1 else [0.5] * len(chain)
            if chain is body.neck:
                shares = np.arange(1, len(chain) + 1) / max(len(chain), 1)
            blends |= {bone: _blend(share, keys) for bone, share in zip(chain, shares, strict=True)}
        self._bones = sorted(blends)
        self._blends = np.array([blends[bone] for bone in self._bones]).reshape(-1, 6)
        self._anchors = [self._carrier(body.bones.parents[bone]) for bone in self._bones]
        self._leg_anchors = [self._carrier(leg.segments[0][0]) for leg in body.legs]
        self._tail_points = np.array([*body.bones.heads[body.tail], *body.bones.tips[body.tail[-1:]]])
        self._stand_across = stand[TOPS[0]] - stand[TOPS[1]]
        self._stand_length, self._length = math.dist(*figure.girdles(stand)), math.dist(*body.girdles)
        self._landmarks = [(self._carrier(bone), point) for bone, point in attachments(body)[:5]]
        self._arch_gain, self._nose_down = self._measure_arch_gain(), self._measure_nose_down()

    def _carrier(self, bone: int) -> int:
        """The nearest bent bone at or above `bone`; -1 stands for the trunk as a whole."""
        return next((each for each in self._body.bones.lineage(bone)[::-1] if each in self._bones), -1)

    def _landmarks_at(self, angles: np.ndarray) -> list[np.ndarray]:
        motions = self._bent(angles)
        return [_moved(motions[bone], point) for bone, point in self._landmarks]

    def _measure_arch_gain(self) -> float:
        """A spine of many bones is an arc, whose ends turn further than the figure's two halves do."""
        arches = []
        for size in (0.0, 0.05):
            angles = np.zeros((6, 3))
            angles[[HIPS, CHEST], PITCH] = -size, size
            pelvis, back, chest, *_ = self._landmarks_at(angles)
            arches.append(_pitch_of(chest - back) - _pitch_of(back - pelvis))
        return 1 / clamp((arches[1] - arches[0]) / 0.1, 0.5, 1.0)

    def _measure_nose_down(self) -> np.ndarray:
        """(6, 3): the angles that take the nose to the floor, once the shoulders have dipped."""
        angles, height = np.zeros((6, 3)), self._body.height
        *_, chest, head, nose = self._landmarks_at(angles)
        angles[HEAD, PITCH] = clamp(_SNIFFING_PITCH - _pitch_of(nose - head), 0.0, 1.1)
        for pitch in np.arange(0.0, clamp(0.9 - _pitch_of(head - chest), 0.6, 1.9), 0.04):
            angles[NECK, PITCH] = pitch
            x, _, z = self._landmarks_at(angles)[figure.NOSE]
            if z - 0.2 * height * (1 + (x - chest[0]) / self._length) < 0.14 * height:
                break
        return angles

    def _bent(self, angles: np.ndarray) -> Motions:
        motions: Motions = {-1: (IDENTITY, np.zeros(3))}
        for bone, anchor, own in zip(
            self._bones, self._anchors, (self._blends @ angles).tolist(), strict=True
        ):
            rotation, head = matrix_from_angles(*own), self._body.bones.heads[bone]
            motions[bone] = rotation, _moved(motions[anchor], head) - rotation @ head
        return motions

    def bend(self, pose: np.ndarray, rotations: np.ndarray, overlay: Overlay) -> tuple[Motions, np.ndarray]:
        """The bones, and the tops of the legs (4, 3), in body space before the trunk is moved into place."""
        angles = angle_change(segment_angles(pose), self._stand_angles)
        # The back's arch comes from the landmarks, which mean the same for any number of spine bones.
        middle, arch = angles[:2, PITCH].mean(), (angles[CHEST, PITCH] - angles[HIPS, PITCH]) / 2
        arch = clamp(self._arch_gain * arch, -_MOST_ARCH, _MOST_ARCH)
        angles[[HIPS, CHEST, HEAD]] = rotations[:3]
        angles[[HIPS, CHEST, HEAD], YAW] += trunk_heading(pose)
        chest = matrix_from_angles(*angles[CHEST_ROTATION].tolist())
        angles[:2, PITCH] = middle - arch, middle + arch
        angles[NECK, ROLL] = (angles[CHEST, ROLL] + angles[HEAD, ROLL]) / 2
        angles = np.clip(angles, -_LIMITS, _LIMITS) + overlay.angles + overlay.nose_down * self._nose_down
        motions = self._bent(angles)
        anchors = [motions[anchor] for anchor in self._leg_anchors]
        tops = np.array(
            [_moved(anchor, leg.joints[0]) for anchor, leg in zip(anchors, self._body.legs, strict=True)]
        )

        # The shoulders make up what the spine cannot: their slide against each other, and the trunk's length.
        apart = (pose[TOPS[0]] - pose[TOPS[1]] - chest @ self._stand_across) * (
            self._unit / 2,
            0,
            self._unit / 2,
        )
        along = (tops[0] + tops[1] - tops[2] - tops[3]) / 2
        length = math.hypot(*along)
        wanted = self._length + (math.dist(*figure.girdles(pose)) - self._stand_length) * self._unit
        most = _MOST_SLIDE * self._body.height
        for leg, side in ((0, 1), (1, -1)):
            slide = np.clip(side * apart + along * (wanted / length - 1), -most, most)
            tops[leg] = self._slide_shoulder(motions, leg, tops[leg], slide)
        return motions, tops

    def _slide_shoulder(self, motions: Motions, leg: int, top: np.ndarray, slide: np.ndarray) -> np.ndarray:
        """By turning and moving the shoulder blade, or, on a rig that has none, the leg's first bone."""
        blade, anchor = self._body.legs[leg].blade, motions[self._leg_anchors[leg]]
        if blade is None:
            return top + slide * self._body.legs[leg].can_slide
        head = self._body.bones.heads[blade]
        pivot = _moved(anchor, head)
        arm = top - pivot
        share = min(_MOST_BLADE_TURN * math.hypot(*arm) / max(math.hypot(*slide), 1e-12), 1.0)
        turn = between(arm, arm + share * slide)
        if self._body.legs[leg].can_slide:
            pivot = top + slide - turn @ arm
        motions[blade] = turn @ anchor[0], pivot - turn @ anchor[0] @ head
        return pivot + turn @ arm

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
    """Weights on the six rows of angles, `share` of the way along `keys`."""
    return np.array([np.interp(share, np.linspace(0, 1, len(keys)), np.equal(keys, key)) for key in range(6)])
