"""Reading and writing BVH motion capture files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import PetError
from ..limits import MAX_BONES, MAX_JOINT_POSES
from ..skeleton import Hierarchy
from .files import atomic_write
from .text import read_text

_CHANNELS = {f"{axis}{kind}" for axis in "xyz" for kind in ("position", "rotation")}
_KEYWORD = re.compile(r"(?<!\S)(root|joint|end\s+site|offset|channels)(?![^\s{])|([{}])", re.IGNORECASE)
_MOTION = re.compile(r"\bMOTION\s+Frames\s*:\s*(\d{1,12})\s+Frame\s+Time\s*:\s*(\S+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class BvhTake(Hierarchy):
    """A skeleton and its motion, in the file's own axes and unit. End sites count as joints."""

    parents: tuple[int, ...]  # depth first, as in the file
    end_sites: tuple[bool, ...]
    offsets: np.ndarray  # (J, 3): each joint's rest place in its parent
    translations: np.ndarray  # (T, J, 3): each joint's place in its parent
    rotations: np.ndarray  # (T, J, 3, 3): parent from joint
    frame_seconds: float

    def world_from_joints(self) -> np.ndarray:
        """(T, J, 4, 4)."""
        parent_from_joint = np.tile(np.eye(4), (*self.rotations.shape[:2], 1, 1))
        parent_from_joint[..., :3, :3], parent_from_joint[..., :3, 3] = self.rotations, self.translations
        return self.forward_kinematics(parent_from_joint)


def _numbers(text: str) -> list[float]:
    numbers = [float(word) for word in text.replace(",", ".").split()]
    if not np.isfinite(numbers).all():
        raise ValueError("a value is not a finite number")
    return numbers


def read_bvh(path: Path) -> BvhTake:
    """The last frame may be missing or cut short, as some exporters leave it."""
    text = read_text(path)
    motion = _MOTION.search(text)
    try:
        if not motion:
            raise ValueError("it has no MOTION section with Frames and Frame Time")
        joints = _read_hierarchy(text[: motion.start()])
        (frame_seconds,) = _numbers(motion[2])
        if not 1e-4 <= frame_seconds <= 1:
            raise ValueError(f"its Frame Time is {motion[2]}, where the seconds between frames belong")
        if max(int(motion[1]), text.count("\n", motion.end()) // 2) * len(joints) > MAX_JOINT_POSES:
            raise PetError(f"{path} has over {MAX_JOINT_POSES:,} frames times joints. Split it into takes.")
        width = sum(len(joint.channels) for joint in joints)
        rows = _read_rows(text[motion.end() :], width, text.count("\n", 0, motion.end()) + 1)
        if len(rows) < int(motion[1]) - 1:
            raise ValueError(f"it is cut short, with {len(rows)} of its {motion[1]} frames")
    except ValueError as error:
        raise PetError(f"{path} is not a valid BVH file: {error}. Export it again.") from error
    return _take(joints, rows, frame_seconds)


@dataclass
class _Joint:
    name: str
    parent: int
    end_site: bool
    offset: tuple[float, ...] = ()
    channels: tuple[str, ...] = ()


def _read_hierarchy(text: str) -> list[_Joint]:
    joints: list[_Joint] = []
    open_joints: list[int] = []
    marks = list(_KEYWORD.finditer(text))
    naming = False
    for mark, end in zip(marks, [*(mark.start() for mark in marks[1:]), len(text)], strict=False):
        word, rest = mark[0].lower().split()[0], text[mark.end() : end].strip()
        if len(joints) > MAX_BONES:
            raise ValueError(f"it has more than {MAX_BONES:,} joints")
        if naming and word != "{":  # a joint may be called Root, or Offset
            joints[-1].name = f"{joints[-1].name} {mark[0]} {rest}".strip()[:1000]
        elif word in ("root", "joint", "end") and (word == "root") != bool(open_joints):
            parent = open_joints[-1] if open_joints else -1
            joints.append(
                _Joint(f"{joints[parent].name} end" if word == "end" else rest, parent, word == "end")
            )
            naming = True
        elif word == "{" and naming:
            open_joints.append(len(joints) - 1)
            naming = False
        elif word == "}" and open_joints:
            open_joints.pop()
        elif word == "offset" and open_joints:
            joints[open_joints[-1]].offset = tuple(_numbers(rest))
        elif word == "channels" and open_joints:
            joints[open_joints[-1]].channels = tuple(rest.lower().split()[1:])
        else:
            raise ValueError(
                f'"{mark[0]}" is out of place on line {text.count(chr(10), 0, mark.start()) + 1}'
            )
    if open_joints or not any(joint.channels for joint in joints):
        raise ValueError("its HIERARCHY is missing or unfinished")
    for joint in joints:
        if len(joint.offset) != 3 or not _CHANNELS.issuperset(joint.channels):
            raise ValueError(f'the joint "{joint.name}" has a bad OFFSET or CHANNELS line')
    return joints


def _read_rows(text: str, width: int, first_line: int) -> np.ndarray:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), first_line) if line.strip()]
    if len(lines) > 1 and len(lines[-1][1].split()) < width:
        lines.pop()
    rows = []
    for number, line in lines:
        try:
            rows.append(_numbers(line))
        except ValueError as error:
            raise ValueError(f"line {number} holds something that is not a number") from error
        if len(rows[-1]) != width:
            raise ValueError(
                f"line {number} has {len(rows[-1])} numbers, but the joints have {width} channels"
            )
    if not rows:
        raise ValueError("it has no frames")
    return np.array(rows)


def _take(joints: list[_Joint], rows: np.ndarray, frame_seconds: float) -> BvhTake:
    offsets = np.array([joint.offset for joint in joints])
    translations = np.tile(offsets, (len(rows), 1, 1))
    rotations = np.tile(np.eye(3), (len(rows), len(joints), 1, 1))
    channels = ((index, channel) for index, joint in enumerate(joints) for channel in joint.channels)
    for (index, channel), values in zip(channels, rows.T, strict=True):
        axis = "xyz".index(channel[0])
        if channel.endswith("position"):
            translations[:, index, axis] = values
            continue
        cos, sin = np.cos(np.radians(values))[:, None], np.sin(np.radians(values))[:, None]
        first, second = (rotations[:, index, :, (axis + step) % 3] for step in (1, 2))
        first[:], second[:] = cos * first + sin * second, cos * second - sin * first
    names, parents, end_sites = zip(*((j.name, j.parent, j.end_site) for j in joints), strict=True)
    return BvhTake(names, parents, end_sites, offsets, translations, rotations, frame_seconds)


def _euler_zyx(rotations: np.ndarray) -> np.ndarray:
    """(T, 3) degrees, free of jumps by a whole turn."""
    z = np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0])
    y = np.arctan2(-rotations[:, 2, 0], np.hypot(rotations[:, 0, 0], rotations[:, 1, 0]))
    # X comes from what is left once Z is undone, which holds at gimbal lock too.
    left = np.cos(z)[:, None] * rotations[:, 1] - np.sin(z)[:, None] * rotations[:, 0]
    return np.degrees(np.unwrap(np.column_stack([z, y, np.arctan2(-left[:, 2], left[:, 1])]), axis=0))


def write_bvh(take: BvhTake, path: Path) -> None:
    lines, columns = ["HIERARCHY"], []

    def describe(joint: int, indent: str) -> None:
        name = re.sub(r"[\s{}]+", "_", take.names[joint])
        title = "End Site" if take.end_sites[joint] else f"{'JOINT' if indent else 'ROOT'} {name}"
        offset = " ".join(f"{value:.7g}" for value in take.offsets[joint])
        lines.extend([indent + title, indent + "{", f"{indent}\tOFFSET {offset}"])
        if not take.end_sites[joint]:
            moves = not indent or not np.allclose(take.translations[:, joint], take.offsets[joint])
            position = "6 Xposition Yposition Zposition" if moves else "3"
            lines.append(f"{indent}\tCHANNELS {position} Zrotation Yrotation Xrotation")
            columns.extend([take.translations[:, joint]] * moves + [_euler_zyx(take.rotations[:, joint])])
        for child in take.children(joint):
            describe(child, indent + "\t")
        lines.append(indent + "}")

    for root in take.children(-1):
        describe(root, "")
    lines += ["MOTION", f"Frames: {len(take.rotations)}", f"Frame Time: {take.frame_seconds:.9g}"]
    lines += [" ".join(f"{value:.7g}" for value in row) for row in np.hstack(columns).tolist()]
    with atomic_write(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
