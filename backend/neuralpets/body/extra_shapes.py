"""Further numbers for the shape, for animals that the shape space does not span."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .model import BodyModel, Family, Points

_LENGTH_SPREAD = 0.2
_SOCKET_SPREAD = 0.025  # in the body's unit
_SOCKETS = ("Shoulder", "Thigh")
_FLIP = np.array([-1, 1, 1])


def bone_directions(body: BodyModel) -> list[np.ndarray]:
    """Shifts (P, 3) that lengthen each bone or move a leg's socket, on both sides alike."""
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


def loosened(body: BodyModel, family: Family, directions: Sequence[np.ndarray]) -> tuple[BodyModel, Family]:
    """Each direction is one standard deviation of a new number."""
    points, count = body.points, len(directions)
    loose = body.with_points(Points(points.rest, np.dstack([points.basis, *directions]), points.weights))
    return loose, Family(
        np.pad(family.mean, (0, count)), block_diag(family.covariance, np.eye(count)), family.metres
    )
