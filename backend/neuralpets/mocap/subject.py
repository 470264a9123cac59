"""The body model with extra shape parameters for a tracked animal's size, bone lengths and keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuralpets_core.body.landmarks import FRONT_LEG, HIND_LEG, LANDMARKS, without_side

from ..body.extra_shapes import bone_directions, with_extra_shapes
from ..body.model import MIRROR_X, BodyModel, ShapePrior, SkinnedPoints

_SIZE_SIGMA = 0.2
_KEYPOINT_SIGMA = 0.02  # in the body's unit
_ON_JOINTS = (*FRONT_LEG[:-1], *HIND_LEG[:-1])


@dataclass(frozen=True, eq=False)
class Subject:
    body: BodyModel
    prior: ShapePrior
    keypoints: SkinnedPoints


def _keypoint_directions(body: BodyModel, landmarks: Sequence[str]) -> list[np.ndarray]:
    directions: dict[tuple[str, int], np.ndarray] = {}
    for name in landmarks:
        kind = without_side(name)
        for axis in range(kind == name, 3) if kind not in _ON_JOINTS else ():
            shift = directions.setdefault((kind, axis), np.zeros_like(body.points.rest))
            shift[LANDMARKS.index(name) - len(LANDMARKS), axis] = _KEYPOINT_SIGMA * (
                MIRROR_X[axis] if name.startswith("right_") else 1
            )
    return list(directions.values())


def make_subject(body: BodyModel, family: ShapePrior, landmarks: Sequence[str]) -> Subject:
    directions = [
        _SIZE_SIGMA * body.points.shaped(family.mean),
        *bone_directions(body),
        *_keypoint_directions(body, landmarks),
    ]
    extended, prior = with_extra_shapes(body, family, directions)
    return Subject(extended, prior, extended.landmarks[[LANDMARKS.index(name) for name in landmarks]])
