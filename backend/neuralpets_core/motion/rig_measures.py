"""A mapped rig, measured for retargeting. Body space has X forward and its origin on the floor, mid-body."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..errors import PetError
from ..geometry.rotations import wrapped, yaw
from .bones import PARTS, Bones, RigMap
from .figure import LEG_NAMES
from .limb_ik import Limb


@dataclass(frozen=True, eq=False)
class Leg:
    segments: tuple[tuple[int, ...], ...]  # two or three runs of bones, each of which stays straight
    paw: int | None
    joints: np.ndarray  # (segments + 1, 3), from the hip or shoulder to the ankle
    toe: np.ndarray  # (3,): on the floor at the paw's tip, which it rolls over
    angles: tuple[float, ...]  # of the segments at rest
    limb: Limb
    sole: np.ndarray  # (N, 3): the paw's skin, and any other near the floor
    sole_shares: np.ndarray  # (N,): how much of each point goes with that segment rather than the paw
    knee_radius: float  # of the skin, which has to stay above the floor when the animal lies down
    blade: int | None = None  # the shoulder blade, if a front leg has one
    can_slide: bool = False  # whether the blade, or else the first bone, can be moved from its parent


@dataclass(frozen=True, eq=False)
class Quadruped:
    bones: Bones  # in body space
    origin: np.ndarray  # (3,): of body space, in the world
    heading: float
    core: int  # the bone that carries the whole trunk, or -1
    spine: list[int]  # hips to chest
    neck: list[int]  # ends with the head
    tail: list[int]
    legs: tuple[Leg, ...]
    girdles: np.ndarray  # (2, 3): between the shoulders, between the hips
    undersides: np.ndarray  # (2,): how far the skin hangs below each girdle

    @property
    def height(self) -> float:
        return float(self.girdles[:, 2].mean())

    @property
    def length(self) -> float:
        """From the hips to the shoulders."""
        return float(self.girdles[0, 0] - self.girdles[1, 0])

    @property
    def half_width(self) -> float:
        points = self.bones.skin if len(self.bones.skin) else np.array([leg.toe for leg in self.legs]) * 1.5
        return float(np.percentile(np.abs(points[:, 1]), 95))


def measure_body(bones: Bones, rig_map: RigMap) -> Quadruped:
    for part in rig_map.keys() - set(PARTS):
        raise PetError(f'The map has a part "{part}". The parts are {", ".join(PARTS)}.')
    for part in LEG_NAMES:
        if part not in rig_map:
            raise PetError(f"The map has no {part.replace('_', ' ')} leg. Choose its upper bone and its paw.")
    ends = {part: (bones.index(first), bones.index(last)) for part, (first, last) in rig_map.items()}
    tops = bones.heads[[ends[part][0] for part in LEG_NAMES]]
    forward, across = (
        tops[:2].sum(axis=0) - tops[2:].sum(axis=0),
        tops[::2].sum(axis=0) - tops[1::2].sum(axis=0),
    )
    if forward[0] * across[1] - forward[1] * across[0] <= 0:
        raise PetError("The map has left and right, or front and hind, the wrong way round. Swap those legs.")
    heading = math.atan2(forward[1], forward[0])
    origin = np.append(tops[:, :2].mean(axis=0), _sole_height(bones, [ends[part][1] for part in LEG_NAMES]))
    bones = bones.transformed(yaw(heading), origin)

    legs = tuple(_measure_leg(bones, part, *ends[part]) for part in LEG_NAMES)
    spine = bones.path(*ends["spine"]) if "spine" in ends else []
    neck, tail = (_chain(bones, part, *ends[part]) if part in ends else [] for part in ("neck", "tail"))
    in_legs = [bone for leg in legs for run in leg.segments for bone in run]
    used = [*spine, *neck, *tail, *in_legs, *(leg.paw for leg in legs if leg.paw is not None)]
    for bone in used:
        if used.count(bone) > 1:
            raise PetError(f'The map puts the bone "{bones.names[bone]}" in two parts. Give it to one.')
    core = bones.common_ancestor(*spine, *neck[:1], *tail[:1], *(leg.segments[0][0] for leg in legs))
    legs = (*(_with_shoulder(bones, legs, index, [core, *used]) for index in (0, 1)), *legs[2:])
    tops = np.array([leg.joints[0] for leg in legs])
    girdles = (tops[::2] + tops[1::2]) / 2
    return Quadruped(
        bones, origin, heading, core, spine, neck, tail, legs, girdles, _undersides(bones, legs, girdles)
    )


def _with_shoulder(bones: Bones, legs: tuple[Leg, ...], index: int, used: list[int]) -> Leg:
    """A parent that carries this leg alone is its shoulder blade. Under a shared one it is unconnected."""
    leg, parent = legs[index], bones.parents[legs[index].segments[0][0]]
    if parent < 0 or parent in used or sum(parent in bones.lineage(each.segments[0][0]) for each in legs) > 1:
        return replace(leg, can_slide=bool(abs(leg.joints[0, 1]) > 0.01 * leg.joints[0, 2]))
    is_free = abs(bones.heads[parent, 1]) > 0.01 * leg.joints[0, 2]  # two blades apart are not both connected
    is_long = np.linalg.norm(bones.heads[parent] - leg.joints[0]) > 0.05 * leg.joints[0, 2]
    return replace(leg, blade=parent, can_slide=bool(is_free)) if is_long or is_free else leg


def _sole_height(bones: Bones, paws: list[int]) -> float:
    """The floor is under the paws, even if a tail or a prop hangs lower."""
    parts = [bone for paw in paws for bone in bones.below(paw)]
    skin = bones.skin_of(parts)
    return float((skin if len(skin) else np.concatenate([bones.heads[parts], bones.tips[parts]]))[:, 2].min())


def _chain(bones: Bones, part: str, first: int, last: int) -> list[int]:
    if first not in bones.lineage(last):
        raise PetError(
            f'In the map\'s {part}, "{bones.names[last]}" does not hang from "{bones.names[first]}". '
            "Choose a bone and one of its descendants."
        )
    return bones.path(first, last)


def _measure_leg(bones: Bones, part: str, first: int, last: int) -> Leg:
    attached = first in bones.lineage(last)
    has_paw = not attached or (
        bones.heads[last, 2] < 0.3 * bones.heads[first, 2] and len(bones.path(first, last)) > 2
    )
    if attached:
        chain = bones.path(first, last)[: -1 if has_paw else None]
    else:
        chain = bones.path(first, min(bones.below(first), key=lambda bone: bones.tips[bone, 2]))
    joints = np.array([*bones.heads[chain], bones.heads[last] if has_paw else bones.tips[last]])
    long = np.linalg.norm(np.diff(joints[:, ::2], axis=0), axis=1) > 0.02 * abs(joints[0, 2])
    inner = [joint for joint in range(1, len(chain)) if long[joint] and long[:joint].any()]
    if not inner or joints[0, 2] <= max(joints[-1, 2], 0.0):
        raise PetError(
            f'The {part.replace("_", " ")} leg, from "{bones.names[first]}" to "{bones.names[last]}", needs '
            "at least two bones that lead down to the ground. Correct the map, or add a knee."
        )
    # Of many joints, those that keep the most of the leg's shape bend; the rest are twist bones.
    choices = ([0, *hinges, len(chain)] for hinges in combinations(inner, min(len(inner), 2)))
    cuts = max(choices, key=lambda cuts: _shape_score(joints[cuts]))
    joints = joints[cuts]
    steps = np.diff(joints, axis=0)
    angles = tuple(math.atan2(-step[0], -step[2]) for step in steps)
    segments = tuple(tuple(chain[cuts[index] : cuts[index + 1]]) for index in range(len(steps)))

    sole = np.concatenate([bones.skin_of(bones.below(last)), joints[-1:]])
    sole = sole if len(sole) > 1 else np.concatenate([bones.tips[bones.below(last)], sole])
    tip = sole[sole[:, 2] <= sole[:, 2].min() + 0.08 * joints[0, 2], 0].max() if has_paw else joints[-1, 0]
    toe = np.array([max(tip, joints[-1, 0]), joints[-1, 1], 0.0])
    limb = _limb(joints, angles, part.startswith("front"))
    pulled = _sole_skin(bones, segments[-1], last if has_paw else None, joints[0, 2])
    return Leg(
        segments,
        last if has_paw else None,
        joints,
        toe,
        angles,
        limb,
        *pulled,
        _knee_radius(bones, segments, joints),
    )


def _knee_radius(bones: Bones, segments: tuple[tuple[int, ...], ...], joints: np.ndarray) -> float:
    offsets = bones.skin_of([*segments[0], *segments[1]]) - joints[1]
    near = offsets[np.abs(offsets[:, 2]) < 0.12 * joints[0, 2]]
    return min(float(np.ptp(near[:, 0])) / 2, 0.15 * joints[0, 2]) if len(near) else 0.0


def _sole_skin(
    bones: Bones, shank: tuple[int, ...], paw: int | None, height: float
) -> tuple[np.ndarray, np.ndarray]:
    paws = [] if paw is None else bones.below(paw)
    shares = (np.isin(bones.skin_bones, shank) * bones.skin_weights).sum(axis=1)
    own = np.isin(bones.skin_bones[:, 0], [*shank, *paws])
    low = np.flatnonzero((own & (bones.skin[:, 2] < 0.1 * height)) | np.isin(bones.skin_bones[:, 0], paws))
    low = low[:: len(low) // 200 + 1]
    return bones.skin[low], shares[low] if paws else np.ones(len(low))


def _shape_score(joints: np.ndarray) -> float:
    lengths = np.linalg.norm(np.diff(joints, axis=0), axis=1)
    return float(lengths.sum() + 0.02 * lengths.min())


def _limb(joints: np.ndarray, angles: tuple[float, ...], front: bool) -> Limb:
    """Joints bend the way the rest pose hints; where it is straight, the way they do in animals."""
    lengths = tuple(np.linalg.norm(np.diff(joints[:, ::2], axis=0), axis=1).tolist())
    bend = wrapped(angles[1] - angles[0])
    is_wrist_or_hock = len(lengths) == 2 and joints[1, 2] < 0.5 * joints[0, 2]
    natural = 1.0 if front == is_wrist_or_hock else -1.0
    sign = math.copysign(1.0, bend) if abs(bend) > 0.03 else natural
    hock = sign * wrapped(angles[1] - angles[2]) if len(lengths) == 3 else 0.0
    return Limb(lengths, sign, min(max(sign * bend, 0.04), 0.25), min(hock, 0.05))


def _undersides(bones: Bones, legs: tuple[Leg, ...], girdles: np.ndarray) -> np.ndarray:
    limbs = [
        bone
        for leg in legs
        for top in (leg.segments[0][0], leg.paw)
        if top is not None
        for bone in bones.below(top)
    ]
    trunk = bones.skin[~np.isin(bones.skin_bones[:, 0], limbs)]
    reach = 0.3 * (girdles[0, 0] - girdles[1, 0])
    depths = []
    for (x, _, height), leg in zip(girdles, legs[::2], strict=True):
        near = trunk[(np.abs(trunk[:, 0] - x) < reach) & (np.abs(trunk[:, 1]) < abs(leg.joints[0, 1]))]
        depths.append(min(height - near[:, 2].min(), 0.75 * height) if len(near) else 0.2 * height)
    return np.array(depths)
