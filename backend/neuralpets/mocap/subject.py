"""The body model, loosened to fit a tracked animal's size, bone lengths and keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from neuralpets_addon.body.joints import LANDMARKS

from ..body.model import Body, Family, Points

_SIZE_SPREAD, _LENGTH_SPREAD = 0.2, 0.2
_SOCKET_SPREAD, _KEYPOINT_SPREAD = 0.025, 0.02  # in the body's unit
_ON_JOINTS = ("shoulder", "elbow", "wrist", "hip", "knee", "hock")
_SOCKETS = ("Shoulder", "Thigh")
_FLIP = np.array([-1, 1, 1])


@dataclass(frozen=True, eq=False)
class Subject:
    body: Body
    prior: Family
    keypoints: Points


def _bone_directions(body: Body) -> list[np.ndarray]:
    """Each is a shift (P, 3) of the body's points, the same on both sides."""
    rest, weights, directions = body.points.rest, body.points.weights, dict[tuple[str, int], np.ndarray]()
    below = weights @ body.moves.T
    for bone, name in enumerate(body.bones):
        kind, head = name.partition(".")[0], body.joints.rest[bone]
        step = body.tips.rest[bone] - head
        along = ((rest - head) @ step / (step @ step)).clip(0, 1)
        shifts = [_LENGTH_SPREAD * np.outer(below[:, bone] - weights[:, bone] * (1 - along), step)]
        if kind in _SOCKETS:
            axes = np.diag(_FLIP if name.endswith(".R") else np.ones(3))
            shifts += [_SOCKET_SPREAD * np.outer(below[:, bone], axis) for axis in axes]
        for number, shift in enumerate(shifts):
            directions[kind, number] = directions.get((kind, number), 0) + shift
    return list(directions.values())


def _keypoint_directions(body: Body, landmarks: Sequence[str]) -> list[np.ndarray]:
    directions: dict[tuple[str, int], np.ndarray] = {}
    for name in landmarks:
        kind = name.removeprefix("left_").removeprefix("right_")
        for axis in range(kind == name, 3) if kind not in _ON_JOINTS else ():
            shift = directions.setdefault((kind, axis), np.zeros_like(body.points.rest))
            shift[LANDMARKS.index(name) - len(LANDMARKS), axis] = _KEYPOINT_SPREAD * (
                _FLIP[axis] if name.startswith("right_") else 1
            )
    return list(directions.values())


def make_subject(body: Body, family: Family, landmarks: Sequence[str]) -> Subject:
    more = [
        _SIZE_SPREAD * body.points.shaped(family.mean),
        *_bone_directions(body),
        *_keypoint_directions(body, landmarks),
    ]
    loose = body.with_points(
        Points(body.points.rest, np.dstack([body.points.basis, *more]), body.points.weights)
    )
    prior = Family(
        np.pad(family.mean, (0, len(more))), block_diag(family.covariance, np.eye(len(more))), family.metres
    )
    return Subject(loose, prior, loose.landmarks[[LANDMARKS.index(name) for name in landmarks]])
