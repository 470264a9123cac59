"""The solved motion as a BVH take."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from neuralpets_core.formats.bvh import BvhTake
from neuralpets_core.skeleton import Hierarchy

from ..body.model import BodyModel
from ..body.posing import ROOT_ROTATION
from .solver import Solution

_Y_UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
_AXIS_SNAP_COSINE = np.cos(np.radians(30))
_MIN_LEVELLING_DISTANCE = 4.0  # in the body model's units, in which an animal is about one long
_CONTACT_QUANTILE = 0.15  # a foot is down in at least this fraction of the frames


def find_up(solution: Solution) -> np.ndarray:
    """The animal's mean up direction, snapped to a nearby axis of the calibration, then levelled."""
    up = Rotation.from_rotvec(solution.poses[:, ROOT_ROTATION]).as_matrix()[..., 2].mean(axis=0)
    up /= np.linalg.norm(up)
    axis = np.eye(3)[np.abs(up).argmax()] * np.sign(up)
    return _levelled(solution, axis if axis @ up > _AXIS_SNAP_COSINE else up)


def _levelled(solution: Solution, up: np.ndarray) -> np.ndarray:
    """Tilts `up` until the footfalls of a long run are level, as ground or calibration may slope."""
    points = solution.positions(solution.keypoints) / solution.unit
    lowest = points[np.arange(len(points)), (points @ up).argmin(axis=1)]
    heights = lowest @ up
    flat = lowest - heights[:, None] * up
    direction = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[2][0]
    along = flat @ direction
    if np.ptp(along) < _MIN_LEVELLING_DISTANCE:
        return up

    def quantile_loss(slope: float) -> float:
        """Quantile regression, so that flight and jumps count for little."""
        above = heights - slope * along
        above -= np.quantile(above, _CONTACT_QUANTILE)
        return float((above * (_CONTACT_QUANTILE - (above < 0))).sum())

    up = up - minimize_scalar(quantile_loss, bounds=(-0.25, 0.25), method="bounded").x * direction
    return up / np.linalg.norm(up)


def _bvh_skeleton(body: BodyModel) -> tuple[Hierarchy, np.ndarray]:
    """The bones with an End Site at each leaf, depth first, and each joint's offset from its parent."""
    skeleton, heads, head = body.skeleton, body.joints.rest, body.bones.index("Head")
    tips = body.tips.rest - heads
    joints = [
        (name, body.bones[parent] if parent >= 0 else "", heads[bone] - (heads[parent] if parent >= 0 else 0))
        for bone, (name, parent) in enumerate(zip(body.bones, skeleton.parents, strict=True))
    ]
    joints += [(f"{body.bones[leaf]} end", body.bones[leaf], tips[leaf]) for leaf in skeleton.leaves()]
    # An End Site may have no siblings, so the muzzle is a joint: the head's first child.
    joints[head + 1 : head + 1] = ("Muzzle", "Head", tips[head] / 2), ("Muzzle end", "Muzzle", tips[head] / 2)
    order = _hierarchy(joints).depth_first()
    return _hierarchy([joints[index] for index in order]), np.array([joints[index][2] for index in order])


def _hierarchy(joints: list[tuple[str, str, np.ndarray]]) -> Hierarchy:
    names = tuple(name for name, _, _ in joints)
    return Hierarchy(names, tuple(names.index(parent) if parent else -1 for _, parent, _ in joints))


def _standing_pitch(body: BodyModel) -> np.ndarray:
    """The rotation that levels the front and hind toes, since the fitted legs differ in length."""
    front, hind = (body.joints.rest[body.bones.index(f"{end}Toe.L")] for end in ("Front", "Hind"))
    across = (front - hind) * (0, 1, 1)
    return Rotation.align_vectors([across * (0, 1, 0)], [across])[0].as_matrix()


def as_take(solution: Solution, fps: float, up: np.ndarray) -> BvhTake:
    """Y up, as BVH readers expect, and in the calibration's unit. The rest pose is the animal standing."""
    body, count, (skeleton, offsets) = solution.body, len(solution.poses), _bvh_skeleton(solution.body)
    names, level = skeleton.names, Rotation.align_vectors([(0, 0, 1)], [up])[0]
    local_rotations = (
        Rotation.from_rotvec(solution.poses[:, 3:].reshape(-1, 3)).as_matrix().reshape(count, -1, 3, 3)
    )
    pitch = _standing_pitch(body)
    local_rotations[:, 0], to_file = pitch.T @ level.as_matrix() @ local_rotations[:, 0], _Y_UP @ pitch
    rest = offsets * solution.unit @ to_file.T
    translations, rotations = np.tile(rest, (count, 1, 1)), np.tile(np.eye(3), (count, len(names), 1, 1))
    translations[:, 0] = level.apply(solution.poses[:, :3]) * solution.unit @ _Y_UP.T
    rotations[:, [names.index(bone) for bone in body.bones]] = to_file @ local_rotations @ to_file.T
    end_sites = tuple(name.endswith(" end") for name in names)
    return BvhTake(names, tuple(skeleton.parents), end_sites, rest, translations, rotations, 1 / fps)
