"""Linear blend skinning, with its derivatives in closed form.

A pose is a row of numbers: the place of the first joint, then a rotation vector for each bone.
"""

from functools import cached_property

import numpy as np

from .model import BodyModel, Points

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def crossing(vectors: np.ndarray) -> np.ndarray:
    """The matrices that take the cross product with these vectors from the left."""
    return (vectors.reshape(-1, 3) @ _CROSS).reshape(*vectors.shape, 3)


def _turns(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotation matrices, and the axes about which they turn when each number of the vector grows."""
    angle = np.linalg.norm(vectors, axis=-1)[..., None, None].clip(1e-4)
    once = crossing(vectors)
    twice, sine, versine = once @ once, np.sin(angle) / angle, (1 - np.cos(angle)) / angle**2
    return np.eye(3) + sine * once + versine * twice, np.eye(3) + versine * once + (
        1 - sine
    ) / angle**2 * twice


class Posed:
    """A body in one shape and T poses."""

    def __init__(self, body: BodyModel, shape: np.ndarray, poses: np.ndarray) -> None:
        self._body, self._shape = body, shape
        rest, rows = body.joints.shaped(shape), poses.reshape(len(poses), -1, 3)
        self.rotations, self._axes = _turns(rows[:, 1:])
        parents = list(body.parents[1:])
        for bone, parent in enumerate(parents, 1):
            self.rotations[:, bone] = self.rotations[:, parent] @ self.rotations[:, bone]
        self._axes[:, 1:] = self.rotations[:, parents] @ self._axes[:, 1:]
        steps = (self.rotations[:, parents] @ (rest[1:] - rest[parents])[..., None])[..., 0]
        self.joints = body.moves.T @ np.concatenate([rows[:, :1], steps], axis=1)
        # (T, J, 3, 4), from rest to the world.
        self.motions = np.concatenate(
            [self.rotations, self.joints[..., None] - self.rotations @ rest[..., None]], -1
        )

    def blends(self, points: Points) -> np.ndarray:
        """(T, N, 3, 4): the motion of each point."""
        count = len(self.motions)
        return (points.weights @ self.motions.reshape(count, -1, 12)).reshape(count, -1, 3, 4)

    def place(self, points: Points) -> np.ndarray:
        """(T, N, 3)."""
        blends = self.blends(points)
        return np.einsum("tnij,nj->tni", blends[..., :3], points.shaped(self._shape)) + blends[..., 3]

    def by_pose(self, points: Points) -> np.ndarray:
        """(T, N, 3, pose): the derivative of `place`."""
        count, bones = self.joints.shape[:2]
        rest, moves = np.insert(points.shaped(self._shape), 3, 1, axis=1), self._body.moves
        # For each bone, the weighted sum of where it and the bones below it put the point, from its joint.
        carried = (self.motions.reshape(-1, 4) @ rest.T).reshape(count, bones, 3, -1) * points.weights.T[
            :, None
        ]
        arms = (moves @ carried.reshape(count, bones, -1)).reshape(carried.shape)
        arms -= self.joints[..., None] * (moves @ points.weights.T)[:, None]
        swings = crossing(self._axes.swapaxes(-1, -2)).reshape(count, bones, 9, 3) @ arms
        result = np.empty((count, len(points), 3, 3 + 3 * bones))
        result[..., :3] = np.eye(3)
        result[..., 3:] = swings.reshape(count, 3 * bones, 3, -1).transpose(0, 3, 2, 1)
        return result

    @cached_property
    def _shifts_by_shape(self) -> np.ndarray:
        above = self.rotations[:, list(self._body.parents)]
        above[:, 0] = 0
        steps = (above - self.rotations) @ self._body.joints.basis
        return self._body.moves.T @ steps.reshape(*steps.shape[:2], 3 * len(self._shape))

    def by_shape(self, points: Points) -> np.ndarray:
        """(T, N, 3, shape)."""
        own = np.ascontiguousarray(self.blends(points)[..., :3]) @ points.basis
        return own + (points.weights @ self._shifts_by_shape).reshape(own.shape)

    def axis_by_root(self, axis: int) -> np.ndarray:
        """(T, 3, 3): how one of the first bone's axes changes with its rotation vector."""
        return -crossing(self.rotations[:, 0, :, axis]) @ self._axes[:, 0]
