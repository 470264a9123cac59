"""Extra shape parameters, for animals that the shape space does not span."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .model import MIRROR_X, BodyModel, ShapePrior, SkinnedPoints

_LENGTH_SIGMA = 0.2
_SOCKET_SIGMA = 0.025  # in the body's unit
_SOCKETS = ("Shoulder", "Thigh")


def bone_directions(body: BodyModel) -> list[np.ndarray]:
    """Displacements (P, 3) that lengthen each bone or move a leg's socket, on both sides alike."""
    rest, weights, directions = body.points.rest, body.points.weights, dict[tuple[str, int], np.ndarray]()
    below = weights @ body.descendants.T
    for bone, name in enumerate(body.bones):
        kind, head = name.partition(".")[0], body.joints.rest[bone]
        step = body.tips.rest[bone] - head
        along = ((rest - head) @ step / (step @ step)).clip(0, 1)
        shifts = [_LENGTH_SIGMA * np.outer(below[:, bone] - weights[:, bone] * (1 - along), step)]
        if kind in _SOCKETS:
            axes = np.diag(MIRROR_X if name.endswith(".R") else np.ones(3))
            shifts += [_SOCKET_SIGMA * np.outer(below[:, bone], axis) for axis in axes]
        for number, shift in enumerate(shifts):
            directions[kind, number] = directions.get((kind, number), 0) + shift
    return list(directions.values())


def with_extra_shapes(
    body: BodyModel, family: ShapePrior, directions: Sequence[np.ndarray]
) -> tuple[BodyModel, ShapePrior]:
    """Each direction is one standard deviation of a new shape parameter."""
    points, count = body.points, len(directions)
    extended = body.with_points(
        SkinnedPoints(points.rest, np.dstack([points.basis, *directions]), points.weights)
    )
    return extended, ShapePrior(
        np.pad(family.mean, (0, count)), block_diag(family.covariance, np.eye(count)), family.metres
    )
