"""Finds the animal in BVH takes. A rest pose is often not a standing one, so the best frame is used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import BvhTake
from neuralpets_core.motion import figure
from neuralpets_core.motion.anatomy import find_map, name_words
from neuralpets_core.motion.bones import Bones, RigMap
from neuralpets_core.motion.figure import LEG_NAMES
from neuralpets_core.motion.landmarks import rig_landmarks, rig_rotations
from neuralpets_core.motion.rig_measures import Quadruped, measure_body

UP_AXES = ("y", "z", "x", "-y", "-z", "-x")
_FRAMES_TRIED = 12
_HELPER_WORDS = {
    "footsteps",
    "dummy",
    "helper",
    "prop",
    "marker",
    "ground",
    "floor",
    "target",
    "pole",
    "trajectory",
}
_LEAST_HEIGHT = 0.15  # of the trunk above the toes, in leg lengths. An animal that lies down has more


@dataclass(frozen=True, eq=False)
class TakeFigure:
    """A take as the figure, in the file's unit and frame rate, with Z up."""

    points: np.ndarray  # (T, 24, 3)
    rotations: np.ndarray  # (T, 7, 3)
    stand: np.ndarray  # (24, 3)


def take_figures(takes: Mapping[Path, BvhTake], up: str | None, rig_map: RigMap) -> dict[Path, TakeFigure]:
    """Takes of one skeleton are assumed to share their axes."""
    families: dict[tuple[object, ...], list[Path]] = {}
    for path, take in takes.items():
        families.setdefault((take.names, take.parents, take.offsets.round(2).tobytes()), []).append(path)
    found = {}
    for paths in families.values():
        take = takes[paths[0]]
        rest = replace(
            take, translations=take.offsets[None], rotations=np.tile(np.eye(3), (1, len(take.names), 1, 1))
        )
        samples = np.concatenate(
            [each.world_from_joints()[::5] for each in (rest, *map(takes.__getitem__, paths))]
        )
        try:
            body, standing = _standing_body(take, samples, up, rig_map)
            from_standing = np.linalg.inv(standing)
            upright = _upright(_gravity_axis(rig_landmarks(body, samples[1:] @ from_standing), up))
        except PetError as error:
            raise PetError(f"{paths[0]}: {error}") from error
        stand = rig_landmarks(body, np.broadcast_to(np.eye(4), (1, *standing.shape)))[0]
        for path in paths:
            motions = upright @ takes[path].world_from_joints() @ from_standing
            found[path] = TakeFigure(rig_landmarks(body, motions), rig_rotations(body, motions), stand)
    return found


def take_landmarks(takes: Mapping[Path, BvhTake], up: str | None, rig_map: RigMap) -> dict[Path, np.ndarray]:
    """(T, 24, 3) for each take, with Z up."""
    return {path: found.points for path, found in take_figures(takes, up, rig_map).items()}


def _upright(axis: str) -> np.ndarray:
    """(4, 4): the rotation that turns `axis` to +Z."""
    matrix = np.eye(4)
    matrix[:3, :3] = np.roll(np.eye(3), 2 - "xyz".index(axis[-1]), axis=0)
    matrix[1:3] *= -1 if axis.startswith("-") else 1
    return matrix


def _gravity_axis(points: np.ndarray, up: str | None) -> str:
    """The axis along which the legs hold the trunk up. `points` are in the file's axes."""
    above = (figure.girdles(points).mean(axis=1) - points[:, figure.TOES].mean(axis=1)) / figure.leg_length(
        points
    )
    heights = {axis: np.percentile(above @ _upright(axis)[2, :3], 60) for axis in UP_AXES}
    best = max(heights, key=lambda axis: heights[axis])
    if heights[up or best] < _LEAST_HEIGHT:
        remedy = (
            f"It stands with {best} up: leave out --up."
            if heights[best] > _LEAST_HEIGHT
            else "Check its legs with --map."
        )
        raise PetError(f"With {up or best} up, the animal's feet are not under its body. {remedy}")
    return up or best


def _helpers(take: BvhTake, joints: np.ndarray) -> np.ndarray:
    """(J,) bool: joints that are no part of the body, such as the Footsteps of 3ds Max's Biped.

    A helper has only helpers under it, and is named as one, or is a lone joint that slides far against
    its parent or lies far from it. `joints` is (T, J, 3).
    """
    parents, is_end = np.array(take.parents), np.array(take.end_sites)
    lengths = np.linalg.norm(joints - joints[:, parents], axis=-1) * (parents >= 0)
    children = [
        [child for child in take.children(joint) if not is_end[child]] for joint in range(len(parents))
    ]
    inner = [
        joint
        for joint in range(len(parents))
        if children[joint] and np.ptp(lengths[:, joint]) <= 0.1 * lengths[:, joint].max()
    ]
    longest = lengths[:, inner].max(initial=0.0)
    helpers = np.zeros(len(parents), bool)
    for joint in reversed(np.flatnonzero(~is_end & (parents >= 0)).tolist()):
        is_lone = not children[joint] and len(children[parents[joint]]) > 1
        strays = np.ptp(lengths[:, joint]) > 0.5 * longest or lengths[:, joint].max() > 1.6 * longest
        is_named = bool(name_words(take.names[joint]) & _HELPER_WORDS)
        helpers[joint] = helpers[children[joint]].all() and (is_named or (is_lone and strays))
    return helpers | (is_end & helpers[parents])


def _standing_body(
    take: BvhTake, samples: np.ndarray, up: str | None, rig_map: RigMap
) -> tuple[Quadruped, np.ndarray]:
    """The measured body, and the joints' matrices in the pose that it stands in, with Z up.

    The first of `samples` is the rest pose, whose up axis need not be the motion's.
    """
    mapped = np.isin(take.names, [name for pair in rig_map.values() for name in pair])
    helpers = _helpers(take, samples[:, :, :3, 3]) & ~mapped
    ends = [leaf for leaf in take.leaves() if not helpers[leaf]]

    def standing_scores(axis: str) -> np.ndarray:
        """High when the body is far above the floor and four ends are level on it."""
        heights = samples[:, :, :, 3] @ _upright(axis)[2]
        lowest = np.sort(heights[:, ends], axis=1)[:, :4]
        return np.median(heights[:, ~helpers], axis=1) - lowest[:, 0] - 2 * np.ptp(lowest, axis=1)

    scores = {axis: standing_scores(axis) for axis in UP_AXES}
    axis = up or max(scores, key=lambda axis: np.percentile(scores[axis], 75))
    order = np.argsort(-scores[axis])
    tries = [(axis, frame) for frame in order[:: max(len(order) // (4 * _FRAMES_TRIED), 1)][:_FRAMES_TRIED]]
    # In a take that is all gallop, only the rest pose stands.
    tries.append((max(scores, key=lambda axis: scores[axis][0]), 0))
    failures = []
    for tried, frame in tries:
        standing = _upright(tried) @ samples[frame]
        bones = _bones(take, standing[:, :3, 3], helpers)
        try:
            detected = {} if rig_map.keys() >= set(LEG_NAMES) else find_map(bones)
            return measure_body(bones, detected | rig_map), standing
        except PetError as error:
            failures.append(error)
    raise PetError(f"{failures[0]} (Up was taken to be {axis}: --up and --map set what was not found.)")


def _bones(take: BvhTake, joints: np.ndarray, helpers: np.ndarray) -> Bones:
    tips = joints.copy()
    for joint in reversed(range(len(joints))):
        if take.parents[joint] >= 0 and not helpers[joint]:
            tips[take.parents[joint]] = joints[joint]
    return Bones(take.names, take.parents, joints, tips, ~np.array(take.end_sites) & ~helpers)
