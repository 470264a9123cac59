"""The body model, loosened to fit a tracked animal's size, bone lengths and keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuralpets_core.body.joints import LANDMARKS

from ..body.extra_shapes import bone_directions, loosened
from ..body.model import BodyModel, Family, Points

_SIZE_SPREAD = 0.2
_KEYPOINT_SPREAD = 0.02  # in the body's unit
_ON_JOINTS = ("shoulder", "elbow", "wrist", "hip", "knee", "hock")
_FLIP = np.array([-1, 1, 1])


@dataclass(frozen=True, eq=False)
class Subject:
    body: BodyModel
    prior: Family
    keypoints: Points


def _keypoint_directions(body: BodyModel, landmarks: Sequence[str]) -> list[np.ndarray]:
    directions: dict[tuple[str, int], np.ndarray] = {}
    for name in landmarks:
        kind = name.removeprefix("left_").removeprefix("right_")
        for axis in range(kind == name, 3) if kind not in _ON_JOINTS else ():
            shift = directions.setdefault((kind, axis), np.zeros_like(body.points.rest))
            shift[LANDMARKS.index(name) - len(LANDMARKS), axis] = _KEYPOINT_SPREAD * (
                _FLIP[axis] if name.startswith("right_") else 1
            )
    return list(directions.values())


def make_subject(body: BodyModel, family: Family, landmarks: Sequence[str]) -> Subject:
    more = [
        _SIZE_SPREAD * body.points.shaped(family.mean),
        *bone_directions(body),
        *_keypoint_directions(body, landmarks),
    ]
    loose, prior = loosened(body, family, more)
    return Subject(loose, prior, loose.landmarks[[LANDMARKS.index(name) for name in landmarks]])
