"""The solved motion as a BVH take."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from neuralpets_core.formats.bvh import Take

from ..body.model import BodyModel
from .solver import Solution

_Y_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
_NEAR_AN_AXIS = np.cos(np.radians(30))
_LONG_RUN = 4.0  # in the body model's units, in which an animal is about one long
_ON_THE_FLOOR = 0.15  # a foot is down in at least this share of the frames


def find_up(solution: Solution) -> np.ndarray:
    """The way that the animal's back points, or the calibration's axis if one is near; then levelled."""
    up = Rotation.from_rotvec(solution.poses[:, 3:6]).as_matrix()[..., 2].mean(axis=0)
    up /= np.linalg.norm(up)
    axis = np.eye(3)[np.abs(up).argmax()] * np.sign(up)
    return _levelled(solution, axis if axis @ up > _NEAR_AN_AXIS else up)


def _levelled(solution: Solution, up: np.ndarray) -> np.ndarray:
    """Tilted along a long run until the footfalls are level: fields slope, and so do calibrations."""
    points = solution.place(solution.keypoints) / solution.unit
    lowest = points[np.arange(len(points)), (points @ up).argmin(axis=1)]
    heights = lowest @ up
    flat = lowest - heights[:, None] * up
    way = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[2][0]
    along = flat @ way
    if np.ptp(along) < _LONG_RUN:
        return up

    def misfit(slope: float) -> float:
        """Quantile regression, so that flight and jumps count for little."""
        above = heights - slope * along
        above -= np.quantile(above, _ON_THE_FLOOR)
        return float((above * (_ON_THE_FLOOR - (above < 0))).sum())

    up = up - minimize_scalar(misfit, bounds=(-0.25, 0.25), method="bounded").x * way
    return up / np.linalg.norm(up)


@dataclass(frozen=True, eq=False)
class _Joint:
    name: str
    parent: str
    offset: np.ndarray
    is_end: bool = False


def _joints(body: BodyModel, bone: int = 0) -> Iterator[_Joint]:
    """Depth first, as in the file."""
    name, parent, place = body.bones[bone], body.parents[bone], body.joints.rest[bone]
    yield (
        _Joint(name, body.bones[parent], place - body.joints.rest[parent])
        if bone
        else _Joint(name, "", place)
    )
    tip = body.tips.rest[bone] - place
    if name == "Head":  # an End Site may have no siblings, so the muzzle is a joint
        yield from (_Joint("Muzzle", name, tip / 2), _Joint("Muzzle end", "Muzzle", tip / 2, True))
    elif bone not in body.parents:
        yield _Joint(f"{name} end", name, tip, True)
    for child in (child for child, above in enumerate(body.parents) if above == bone):
        yield from _joints(body, child)


def _on_all_fours(body: BodyModel) -> np.ndarray:
    """The pitch that brings the front and hind toes level, which legs of fitted lengths are not."""
    front, hind = (body.joints.rest[body.bones.index(f"{end}Toe.L")] for end in ("Front", "Hind"))
    across = (front - hind) * (0, 1, 1)
    return Rotation.align_vectors([across * (0, 1, 0)], [across])[0].as_matrix()


def as_take(solution: Solution, fps: float, up: np.ndarray) -> Take:
    """Y up, as BVH readers expect, and in the calibration's unit. The rest pose is the animal standing."""
    body, count, joints = solution.body, len(solution.poses), list(_joints(solution.body))
    names, level = tuple(joint.name for joint in joints), Rotation.align_vectors([(0, 0, 1)], [up])[0]
    turns = Rotation.from_rotvec(solution.poses[:, 3:].reshape(-1, 3)).as_matrix().reshape(count, -1, 3, 3)
    pitch = _on_all_fours(body)
    turns[:, 0], to_file = pitch.T @ level.as_matrix() @ turns[:, 0], _Y_UP @ pitch
    rest = np.array([joint.offset for joint in joints]) * solution.unit @ to_file.T
    translations, rotations = np.tile(rest, (count, 1, 1)), np.tile(np.eye(3), (count, len(joints), 1, 1))
    translations[:, 0] = level.apply(solution.poses[:, :3]) * solution.unit @ _Y_UP.T
    rotations[:, [names.index(bone) for bone in body.bones]] = to_file @ turns @ to_file.T
    parents = tuple(names.index(joint.parent) if joint.parent else -1 for joint in joints)
    return Take(
        names, parents, tuple(joint.is_end for joint in joints), rest, translations, rotations, 1 / fps
    )
