"""An animal's 33 bones, and the positions of its landmarks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .landmarks import LANDMARKS
from .proportions import (
    CHEEK,
    EAR,
    EAR_TIP,
    JAW,
    JAW_END,
    MUZZLE_END,
    RIBS,
    SKULL,
    BodyProportions,
    paw_centre,
)

SPINE_BONES = ("Hips", "Spine1", "Spine2", "Chest")
NECK_BONES = ("Neck1", "Neck2", "Head")
TAIL_BONES = ("Tail1", "Tail2", "Tail3", "Tail4", "Tail5")
FRONT_BONES = ("Shoulder", "UpperArm", "Forearm", "FrontFoot", "FrontToe")
HIND_BONES = ("Thigh", "Shin", "HindFoot", "HindToe")
_SIDES = (("left", ".L", 1), ("right", ".R", -1))


@dataclass(frozen=True, eq=False)
class Bone:
    name: str
    parent: str
    head: np.ndarray
    tip: np.ndarray


def chain(parent: str, names: tuple[str, ...], joints: np.ndarray) -> list[Bone]:
    parents = (parent, *names[:-1])
    return [Bone(n, p, *ends) for n, p, ends in zip(names, parents, pairwise(joints[:, :3]), strict=True)]


def _point_along(table: np.ndarray, fraction: float) -> np.ndarray:
    return np.array([np.interp(fraction, np.linspace(0, 1, len(table)), axis) for axis in table.T[:3]])


def outer_bones(animal: BodyProportions) -> list[Bone]:
    """All but the spine and the jaw."""
    found = chain("Chest", NECK_BONES, np.vstack([animal.spine[-1], animal.neck]))
    found += chain("Hips", TAIL_BONES, animal.tail)
    paired = (
        ("Head", ("Ear",), animal.head_rows[EAR:]),
        ("Chest", FRONT_BONES, animal.front),
        ("Hips", HIND_BONES, animal.hind),
    )
    for _, suffix, sign in _SIDES:
        for parent, names, joints in paired:
            found += chain(parent, tuple(name + suffix for name in names), joints * (sign, 1, 1, 1))
    return found


def bones(animal: BodyProportions) -> list[Bone]:
    """Parents come before their children."""
    spine = np.array([_point_along(animal.spine, fraction) for fraction in np.linspace(0, 1, 5)])
    jaw = Bone("Jaw", "Head", _jaw_hinge(animal), animal.head_rows[JAW_END, :3])
    return [*chain("", SPINE_BONES, spine), *outer_bones(animal), jaw]


def _jaw_hinge(animal: BodyProportions) -> np.ndarray:
    return animal.on_head(animal.head[JAW] * (1, 0.75, 0.6, 1))


def landmark_anchors(animal: BodyProportions) -> dict[str, tuple[str, np.ndarray]]:
    """The bone and the position of each of `LANDMARKS`, in their order."""

    def face(row: int, *direction: float) -> np.ndarray:
        return animal.on_head(animal.head[row, :3] + animal.head[row, 3] * np.array(direction))

    def top(row: int) -> np.ndarray:
        return animal.trunk[row, :3] + (0, 0, animal.trunk[row, 3])

    found = {
        "nose": ("Head", face(MUZZLE_END, 0, 0.95, 0.3)),
        "chin": ("Jaw", face(JAW_END, 0, 0.6, -0.7)),
        "jaw": ("Head", _jaw_hinge(animal)),
        "head": ("Head", face(SKULL, 0, 0, 0)),
        "throat": ("Neck2", animal.on_head((0, 0, -animal.neck[1, 3] / animal.head_length))),
        "neck": ("Neck1", animal.spine[-1, :3]),
        "withers": ("Chest", top(RIBS)),
        "back": ("Spine2", _point_along(animal.spine, 0.5)),
        "pelvis": ("Hips", animal.spine[0, :3]),
        "tail_base": ("Hips", animal.tail[0, :3]),
        "tail_quarter": ("Tail2", _point_along(animal.tail, 0.25)),
        "tail_middle": ("Tail3", _point_along(animal.tail, 0.5)),
        "tail_three_quarters": ("Tail4", _point_along(animal.tail, 0.75)),
        "tail_tip": ("Tail5", animal.tail[-1, :3]),
    }
    width, height, muzzle = animal.widths[4:]
    left = {
        "eye": ("Head", face(SKULL, 0.62 * width, 0.72, 0.22 * height)),
        "nostril": ("Head", face(MUZZLE_END, 0.45 * muzzle, 0.85, 0.3)),
        "mouth": ("Head", face(JAW, muzzle, 0.6, 0.1)),
        "cheek": ("Head", face(CHEEK, 1, 0, 0)),
        "ear_base": ("Head", face(EAR, 0, 0, 0)),
        "ear_tip": ("Ear.L", face(EAR_TIP, 0, 0, 0)),
        "shoulder": ("UpperArm.L", animal.front[1, :3]),
        "elbow": ("Forearm.L", animal.front[2, :3]),
        "wrist": ("FrontFoot.L", animal.front[3, :3]),
        "front_paw": ("FrontToe.L", paw_centre(animal.front)),
        "hip": ("Thigh.L", animal.hind[0, :3]),
        "knee": ("Shin.L", animal.hind[1, :3]),
        "hock": ("HindFoot.L", animal.hind[2, :3]),
        "hind_paw": ("HindToe.L", paw_centre(animal.hind)),
    }
    for side, suffix, sign in _SIDES:
        for name, (bone, position) in left.items():
            found[f"{side}_{name}"] = bone.replace(".L", suffix), position * (sign, 1, 1)
    return {name: found[name] for name in LANDMARKS}
