"""Finds the spine, head, tail and four legs of a standing skeleton by its shape, with names as hints."""

import re
from itertools import combinations

import numpy as np

from ..errors import PetError
from .bones import Bones, RigMap
from .figure import LEG_NAMES

_FRONT = {"front", "fore", "foreleg", "forefoot", "arm", "forearm", "upperarm", "hand"}
_HIND = {"hind", "hindleg", "rear", "back", "thigh"}
_GIRDLE = {"shoulder", "clavicle", "scapula", "pelvis", "collar"}
_HEAD = {"head", "neck", "skull"}
_REMEDY = (
    "Give a four-legged animal that stands upright (Z up) in its rest pose, or set its bone map by hand."
)


def name_words(name: str) -> set[str]:
    """In lower case: "LeftEar_02" has "left" and "ear"."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _words(bones: Bones, *chosen: int) -> set[str]:
    return name_words(" ".join(bones.names[bone] for bone in chosen))


def find_map(bones: Bones) -> RigMap:
    """Raises a PetError that says why, if the skeleton is no quadruped's."""
    if not bones.deforming.any():
        raise PetError(f"The rig is no quadruped: it has no deforming bones. {_REMEDY}")
    front, hind = _front_and_hind(bones, _four_legs(bones))
    shoulders, hips = (np.mean([bones.heads[leg[0]] for leg in pair], axis=0) for pair in (front, hind))
    forward = _level(shoulders - hips)
    left = np.array([-forward[1], forward[0], 0.0])
    legs = [
        leg for pair in (front, hind) for leg in sorted(pair, key=lambda leg: -bones.heads[leg[0]] @ left)
    ]
    found = {name: (leg[0], _paw(bones, leg, legs)) for name, leg in zip(LEG_NAMES, legs, strict=True)}

    local = bones.transformed(np.column_stack([forward, left, (0, 0, 1)]), hips * (1, 1, 0))
    length = float((shoulders - hips) @ forward)
    taken = {bone for first, last in found.values() for top in (first, last) for bone in bones.below(top)}
    carriers = {bone for leg in legs for bone in bones.lineage(leg[0])}
    free = [
        bone for bone in range(len(bones.names)) if bones.deforming[bone] and bone not in taken | carriers
    ]
    neck, tail = _neck(local, free, length), _tail(local, free, length)
    found |= {name: (chain[0], chain[-1]) for name, chain in (("neck", neck), ("tail", tail)) if chain}
    if spine := _spine(local, legs, [bone for bone in free if bone not in neck + tail], length):
        found["spine"] = spine
    return {part: (bones.names[first], bones.names[last]) for part, (first, last) in found.items()}


def _level(direction: np.ndarray) -> np.ndarray:
    return direction * (1, 1, 0) / max(float(np.hypot(*direction[:2])), 1e-12)


def _lowest(bones: Bones, bone: int) -> np.ndarray:
    return min(bones.heads[bone], bones.tips[bone], key=lambda point: point[2])


def _four_legs(bones: Bones) -> list[list[int]]:
    """The lineage of a toe of each leg. A leg is a branch that comes down from the body to the floor."""
    heights = bones.heads[:, 2] - bones.floor
    tallest = heights[bones.deforming].max()
    branches: dict[int, list[int]] = {}
    for leaf in sorted(bones.deform_leaves, key=lambda leaf: _lowest(bones, leaf)[2]):
        line = bones.lineage(leaf)
        top = heights[line].max()
        if top > 0.15 * tallest and _lowest(bones, leaf)[2] - bones.floor < 0.35 * top:
            # Toes part near the floor, so they share the first bone below the knee.
            knee = max(index for index, bone in enumerate(line) if heights[bone] > 0.4 * top)
            branches.setdefault(line[min(knee + 1, len(line) - 1)], line)
    limbs = [line for line in branches.values() if not _words(bones, line[-1]) & {"tail", "tongue", "ear"}]
    ends = np.array([_lowest(bones, line[-1]) for line in limbs]).reshape(-1, 3) - (0, 0, bones.floor)
    grounded = int((ends[:, 2] < ends[:, 2].min(initial=tallest) + 0.05 * tallest).sum())
    if len(limbs) < 4 or grounded > 5:
        count = len(limbs) if len(limbs) < 4 else grounded
        raise PetError(f"The rig is no quadruped: {count} of its limbs reach the ground, not 4. {_REMEDY}")

    def misfit(four: tuple[int, ...]) -> float:
        """Feet are low, and the diagonals between them are equal. A hanging tail or trunk spoils both."""
        pairs = combinations(ends[list(four), :2], 2)
        spans = np.sort([np.linalg.norm(first - second) for first, second in pairs])
        return float(2 * ends[list(four), 2].sum() + spans[5] - spans[4])

    return [limbs[index] for index in min(combinations(range(min(len(limbs), 10)), 4), key=misfit)]


def _front_and_hind(bones: Bones, lines: list[list[int]]) -> tuple[list[list[int]], list[list[int]]]:
    legs = [_upper_leg_down(bones, line, [other for other in lines if other is not line]) for line in lines]
    tops = bones.heads[[leg[0] for leg in legs]]
    pairings = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2))
    a, b, c, d = min(
        pairings, key=lambda p: np.linalg.norm(tops[list(p[::2])] - tops[list(p[1::2])], axis=1).sum()
    )
    first, second = [legs[a], legs[b]], [legs[c], legs[d]]
    trunk = (tops[a] + tops[b] - tops[c] - tops[d]) / 2
    if np.hypot(*trunk[:2]) <= abs(trunk[2]):
        raise PetError(f"The rig is no quadruped: one pair of its limbs is above the other. {_REMEDY}")
    in_legs = {bone for leg in legs for bone in bones.below(leg[0])}
    rest = [bone for bone in range(len(bones.names)) if bones.deforming[bone] and bone not in in_legs]
    along = (bones.heads - tops.mean(axis=0)) @ _level(trunk) / np.hypot(*trunk[:2])

    def frontness(pair: list[list[int]], side: int) -> float:
        words = _words(bones, *pair[0], *pair[1])
        beyond = [bone for bone in rest if side * along[bone] > 0.5]
        named = (1 if words & _FRONT else -bool(words & _HIND)) + bool(_words(bones, *beyond) & _HEAD)
        named -= "tail" in _words(bones, *beyond)
        # Heads branch into ears and jaws, have more skin, and are held high.
        branches = min(sum(bone in bones.deform_leaves for bone in beyond), 3)
        skin = len(bones.skin_of(beyond)) / max(len(bones.skin_of(rest)), 1)
        height = max((bones.heads[bone, 2] - bones.floor for bone in beyond), default=0.0)
        return 4 * named + branches + 3 * skin + 2 * height / (tops[:, 2].max() - bones.floor)

    return (first, second) if frontness(first, 1) >= frontness(second, -1) else (second, first)


def _upper_leg_down(bones: Bones, line: list[int], others: list[list[int]]) -> list[int]:
    """The part of a lineage that is the leg's own, less a shoulder blade or pelvis at its top."""
    shared = {bone for other in others for bone in other}
    leg = [bone for bone in line if bone not in shared]
    while len(leg) > 2:
        joints = np.array([*bones.heads[leg], bones.tips[leg[-1]]]) - (0, 0, bones.floor)
        segment = joints[1] - joints[0]
        remaining = int((joints[1:-1, 2] > 0.2 * joints[1, 2]).sum())
        steep = -segment[2] > max(0.65 * np.linalg.norm(segment), 0.08 * joints[0, 2])
        if remaining < 2 or (
            steep and not (_words(bones, leg[0]) & _GIRDLE and joints[1, 2] > 0.68 * joints[0, 2])
        ):
            break
        leg = leg[1:]
    return leg


def _paw(bones: Bones, leg: list[int], legs: list[list[int]]) -> int:
    """The first bone near the floor. Rigs made for IK often keep it apart from the leg, under the root."""
    height = bones.heads[leg[0], 2] - bones.floor
    low = [bone for bone in leg[2:] if bones.heads[bone, 2] - bones.floor < 0.2 * height]
    if low:  # a low wrist is still a joint of the leg, if a paw follows it
        is_wrist = low[0] == leg[2] and len(low) > 1 and bones.heads[low[0], 2] - bones.floor > 0.1 * height
        return low[int(is_wrist)]
    others = {bone for each in legs for bone in (*bones.lineage(each[0]), *bones.below(each[0]))}
    gaps = np.linalg.norm(bones.heads - bones.tips[leg[-1]], axis=1)
    loose = [
        bone
        for bone in range(len(gaps))
        if bone not in others and bones.deforming[bone] and gaps[bone] < 0.25 * height
    ]
    nearest = min(loose, key=lambda bone: gaps[bone], default=-1)
    close = [bone for bone in bones.lineage(nearest) if bone in loose]
    return close[0] if close else leg[-1]


def _neck(bones: Bones, free: list[int], length: float) -> list[int]:
    ahead = [
        bone
        for bone in free
        if bones.heads[bone, 0] > 0.85 * length and abs(bones.heads[bone, 1]) < 0.4 * length
    ]
    named = [bone for bone in ahead if "head" in _words(bones, bone)]
    if not ahead:
        return []
    end = named[0] if named else max(ahead, key=lambda bone: bones.tips[bone, 0] + 0.3 * bones.heads[bone, 2])
    chain = [bone for bone in bones.lineage(end) if bone in ahead]
    forks = [bone for bone in chain[1:] if len(bones.deform_children[bone]) > 1]
    return chain[: chain.index(forks[0]) + 1] if forks and not named else chain


def _tail(bones: Bones, free: list[int], length: float) -> list[int]:
    behind = [bone for bone in free if bones.heads[bone, 0] < 0.1 * length and bones.tips[bone, 0] < 0]
    named = [bone for bone in behind if "tail" in _words(bones, bone)]
    pool = named or [bone for bone in behind if abs(bones.heads[bone, 1]) < 0.1 * length]
    chain = max(([bone for bone in bones.lineage(end) if bone in pool] for end in pool), key=len, default=[])
    lone_rump = (
        not named and len(chain) == 1 and bones.tips[chain[0], 0] > bones.heads[chain[0], 0] - 0.25 * length
    )
    return [] if lone_rump else chain


def _spine(bones: Bones, legs: list[list[int]], free: list[int], length: float) -> tuple[int, int] | None:
    chest, hips = (bones.common_ancestor(left[0], right[0]) for left, right in (legs[:2], legs[2:]))
    if min(chest, hips) < 0:
        return None
    if chest != hips:
        return hips, chest
    # All four legs hang from one bone; the back may still have a chain of its own.
    pool = [
        bone
        for bone in free
        if 0 < bones.heads[bone, 0] < length and abs(bones.heads[bone, 1]) < 0.1 * length
    ]
    chain = max(([bone for bone in bones.lineage(end) if bone in pool] for end in pool), key=len, default=[])
    rear, front = (
        sorted((chain[0], chain[-1]), key=lambda bone: bones.heads[bone, 0]) if chain[1:] else (hips, hips)
    )
    return rear, front
