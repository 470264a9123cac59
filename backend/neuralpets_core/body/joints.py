"""A build's 33 bones and its landmarks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from . import proportions as rows
from .proportions import Build, paw_centre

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


def _along(table: np.ndarray, share: float) -> np.ndarray:
    return np.array([np.interp(share, np.linspace(0, 1, len(table)), axis) for axis in table.T[:3]])


def outer_bones(build: Build) -> list[Bone]:
    """All but the spine and the jaw."""
    found = chain("Chest", NECK_BONES, np.vstack([build.spine[-1], build.neck]))
    found += chain("Hips", TAIL_BONES, build.tail)
    paired = (
        ("Head", ("Ear",), build.head_rows[rows.EAR :]),
        ("Chest", FRONT_BONES, build.front),
        ("Hips", HIND_BONES, build.hind),
    )
    for _, suffix, sign in _SIDES:
        for parent, names, joints in paired:
            found += chain(parent, tuple(name + suffix for name in names), joints * (sign, 1, 1, 1))
    return found


def bones(build: Build) -> list[Bone]:
    """Parents come before their children."""
    spine = np.array([_along(build.spine, share) for share in np.linspace(0, 1, 5)])
    jaw = Bone("Jaw", "Head", _jaw_hinge(build), build.head_rows[rows.JAW_END, :3])
    return [*chain("", SPINE_BONES, spine), *outer_bones(build), jaw]


def _jaw_hinge(build: Build) -> np.ndarray:
    return build.on_head(build.head[rows.JAW] * (1, 0.75, 0.6, 1))


def landmarks(build: Build) -> dict[str, tuple[str, np.ndarray]]:
    """Each landmark's bone and place: the 28 of SMALR, and others that datasets and trackers use."""

    def face(row: int, *way: float) -> np.ndarray:
        return build.on_head(build.head[row, :3] + build.head[row, 3] * np.array(way))

    def top(row: int) -> np.ndarray:
        return build.trunk[row, :3] + (0, 0, build.trunk[row, 3])

    found = {
        "nose": ("Head", face(rows.MUZZLE_END, 0, 0.95, 0.3)),
        "chin": ("Jaw", face(rows.JAW_END, 0, 0.6, -0.7)),
        "jaw": ("Head", _jaw_hinge(build)),
        "head": ("Head", face(rows.SKULL, 0, 0, 0)),
        "throat": ("Neck2", build.on_head((0, 0, -build.neck[1, 3] / build.head_length))),
        "neck": ("Neck1", build.spine[-1, :3]),
        "withers": ("Chest", top(rows.RIBS)),
        "back": ("Spine2", _along(build.spine, 0.5)),
        "pelvis": ("Hips", build.spine[0, :3]),
        "tail_base": ("Hips", build.tail[0, :3]),
        "tail_quarter": ("Tail2", _along(build.tail, 0.25)),
        "tail_middle": ("Tail3", _along(build.tail, 0.5)),
        "tail_three_quarters": ("Tail4", _along(build.tail, 0.75)),
        "tail_tip": ("Tail5", build.tail[-1, :3]),
    }
    width, height, muzzle = build.widths[4:]
    left = {
        "eye": ("Head", face(rows.SKULL, 0.62 * width, 0.72, 0.22 * height)),
        "nostril": ("Head", face(rows.MUZZLE_END, 0.45 * muzzle, 0.85, 0.3)),
        "mouth": ("Head", face(rows.JAW, muzzle, 0.6, 0.1)),
        "cheek": ("Head", face(rows.CHEEK, 1, 0, 0)),
        "ear_base": ("Head", face(rows.EAR, 0, 0, 0)),
        "ear_tip": ("Ear.L", face(rows.EAR_TIP, 0, 0, 0)),
        "shoulder": ("UpperArm.L", build.front[1, :3]),
        "elbow": ("Forearm.L", build.front[2, :3]),
        "wrist": ("FrontFoot.L", build.front[3, :3]),
        "front_paw": ("FrontToe.L", paw_centre(build.front)),
        "hip": ("Thigh.L", build.hind[0, :3]),
        "knee": ("Shin.L", build.hind[1, :3]),
        "hock": ("HindFoot.L", build.hind[2, :3]),
        "hind_paw": ("HindToe.L", paw_centre(build.hind)),
    }
    for side, suffix, sign in _SIDES:
        for name, (bone, place) in left.items():
            found[f"{side}_{name}"] = bone.replace(".L", suffix), place * (sign, 1, 1)
    return found


LANDMARKS = tuple(landmarks(rows.FOX))
