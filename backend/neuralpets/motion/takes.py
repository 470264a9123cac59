"""Finds the animal in BVH takes. A rest pose is often no pose at all, so the best standing frame is used."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import BvhTake
from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.bones import Bones, RigMap
from neuralpets_core.motion.figure import LEG_NAMES
from neuralpets_core.motion.landmarks import rig_landmarks
from neuralpets_core.motion.rig_measures import Quadruped, measure_body

UP_AXES = ("y", "z", "x", "-y", "-z", "-x")
_FRAMES_TRIED = 12


def take_landmarks(takes: Mapping[Path, BvhTake], up: str | None, rig_map: RigMap) -> dict[Path, np.ndarray]:
    """(T, 24, 3) for each take, with Z up. Takes of one skeleton are taken to share their axes."""
    families: dict[tuple[object, ...], list[Path]] = {}
    for path, take in takes.items():
        families.setdefault((take.names, take.parents, take.offsets.round(2).tobytes()), []).append(path)
    found = {}
    for paths in families.values():
        upright, body, standing = _measured({path: takes[path] for path in paths}, up, rig_map)
        for path in paths:
            found[path] = rig_landmarks(
                body, upright @ takes[path].world_from_joints() @ np.linalg.inv(standing)
            )
    return found


def standing_landmarks(path: Path, take: BvhTake, up: str | None, rig_map: RigMap) -> np.ndarray:
    """(24, 3) of the pose that the take's animal stands in, with Z up."""
    _, body, standing = _measured({path: take}, up, rig_map)
    return rig_landmarks(body, np.broadcast_to(np.eye(4), (1, *standing.shape)))[0]


def _measured(
    takes: Mapping[Path, BvhTake], up: str | None, rig_map: RigMap
) -> tuple[np.ndarray, Quadruped, np.ndarray]:
    path, take = next(iter(takes.items()))
    rest = replace(
        take, translations=take.offsets[None], rotations=np.tile(np.eye(3), (1, len(take.names), 1, 1))
    )
    samples = np.concatenate([each.world_from_joints()[::5] for each in (rest, *takes.values())])
    try:
        return _standing_body(take, samples, up, rig_map)
    except PetError as error:
        raise PetError(f"{path}: {error}") from error


def _upright(axis: str) -> np.ndarray:
    """(4, 4): the rotation that turns `axis` to +Z."""
    matrix = np.eye(4)
    matrix[:3, :3] = np.roll(np.eye(3), 2 - "xyz".index(axis[-1]), axis=0)
    matrix[1:3] *= -1 if axis.startswith("-") else 1
    return matrix


def _standing_body(
    take: BvhTake, samples: np.ndarray, up: str | None, rig_map: RigMap
) -> tuple[np.ndarray, Quadruped, np.ndarray]:
    """The turn that puts Z up, the measured body, and the joints' matrices in the frame that it stands in."""
    ends = take.leaves()

    def standing_scores(axis: str) -> np.ndarray:
        """High when the body is far above the floor and four ends are level on it."""
        heights = samples[:, :, :, 3] @ _upright(axis)[2]
        lowest = np.sort(heights[:, ends], axis=1)[:, :4]
        return np.median(heights, axis=1) - lowest[:, 0] - 2 * np.ptp(lowest, axis=1)

    scores = {axis: standing_scores(axis) for axis in ([up] if up else UP_AXES)}
    axis = max(scores, key=lambda axis: np.percentile(scores[axis], 75))
    order = np.argsort(-scores[axis])
    tries = [(axis, frame) for frame in order[:: max(len(order) // (4 * _FRAMES_TRIED), 1)][:_FRAMES_TRIED]]
    # In a take that is all gallop, only the rest pose stands.
    tries.append((max(scores, key=lambda axis: scores[axis][0]), 0))
    failures = []
    for tried, frame in tries:
        standing = _upright(tried) @ samples[frame]
        bones = _bones(take, standing[:, :3, 3])
        try:
            detected = {} if rig_map.keys() >= set(LEG_NAMES) else find_map(bones)
            return _upright(tried), measure_body(bones, detected | rig_map), standing
        except PetError as error:
            failures.append(error)
    raise PetError(f"{failures[0]} (Up was taken to be {axis}: --up and --map set what was not found.)")


def _bones(take: BvhTake, joints: np.ndarray) -> Bones:
    tips = joints.copy()
    for joint in reversed(range(len(joints))):
        if take.parents[joint] >= 0:
            tips[take.parents[joint]] = joints[joint]
    return Bones(take.names, take.parents, joints, tips, ~np.array(take.end_sites))
