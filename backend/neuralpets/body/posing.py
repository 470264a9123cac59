"""Linear blend skinning, with its derivatives in closed form.

A pose is a vector: the root joint's position, then an axis-angle rotation for each bone.
"""

from functools import cached_property

import numpy as np

from neuralpets_core.geometry.so3 import exp_with_jacobian, skew

from .model import BodyModel, SkinnedPoints

ROOT_ROTATION, JOINT_ANGLES = slice(3, 6), slice(6, None)  # parts of a pose


class PosedBody:
    """A body in one shape and T poses."""

    def __init__(self, body: BodyModel, shape: np.ndarray, poses: np.ndarray) -> None:
        self._body, self._shape = body, shape
        rest, rows = body.joints.shaped(shape), poses.reshape(len(poses), -1, 3)
        local_rotations, self._axes = exp_with_jacobian(rows[:, 1:])
        self.rotations = body.skeleton.forward_kinematics(local_rotations)
        parents = list(body.skeleton.parents[1:])
        self._axes[:, 1:] = self.rotations[:, parents] @ self._axes[:, 1:]
        offsets = (self.rotations[:, parents] @ (rest[1:] - rest[parents])[..., None])[..., 0]
        self.joints = body.descendants.T @ np.concatenate([rows[:, :1], offsets], axis=1)
        # (T, J, 3, 4)
        self.world_from_rest = np.concatenate(
            [self.rotations, self.joints[..., None] - self.rotations @ rest[..., None]], -1
        )

    def blended_transforms(self, points: SkinnedPoints) -> np.ndarray:
        """(T, N, 3, 4): each point's transform from rest to the world."""
        count = len(self.world_from_rest)
        return (points.weights @ self.world_from_rest.reshape(count, -1, 12)).reshape(count, -1, 3, 4)

    def positions(self, points: SkinnedPoints) -> np.ndarray:
        """(T, N, 3)."""
        transforms = self.blended_transforms(points)
        return np.einsum("tnij,nj->tni", transforms[..., :3], points.shaped(self._shape)) + transforms[..., 3]

    def pose_jacobian(self, points: SkinnedPoints) -> np.ndarray:
        """(T, N, 3, pose): the derivative of `positions`."""
        count, bones = self.joints.shape[:2]
        rest, descendants = np.insert(points.shaped(self._shape), 3, 1, axis=1), self._body.descendants
        # The lever arm from each joint to the part of the point that its bone and descendants move.
        contributions = (self.world_from_rest.reshape(-1, 4) @ rest.T).reshape(
            count, bones, 3, -1
        ) * points.weights.T[:, None]
        lever_arms = (descendants @ contributions.reshape(count, bones, -1)).reshape(contributions.shape)
        lever_arms -= self.joints[..., None] * (descendants @ points.weights.T)[:, None]
        d_rotation = skew(self._axes.swapaxes(-1, -2)).reshape(count, bones, 9, 3) @ lever_arms
        result = np.empty((count, len(points), 3, 3 + 3 * bones))
        result[..., :3] = np.eye(3)
        result[..., 3:] = d_rotation.reshape(count, 3 * bones, 3, -1).transpose(0, 3, 2, 1)
        return result

    @cached_property
    def _translation_shape_jacobian(self) -> np.ndarray:
        parent_rotations = self.rotations[:, list(self._body.skeleton.parents)]
        parent_rotations[:, 0] = 0
        offsets = (parent_rotations - self.rotations) @ self._body.joints.basis
        return self._body.descendants.T @ offsets.reshape(*offsets.shape[:2], 3 * len(self._shape))

    def shape_jacobian(self, points: SkinnedPoints) -> np.ndarray:
        """(T, N, 3, shape)."""
        own = np.ascontiguousarray(self.blended_transforms(points)[..., :3]) @ points.basis
        return own + (points.weights @ self._translation_shape_jacobian).reshape(own.shape)

    def root_axis_jacobian(self, axis: int) -> np.ndarray:
        """(T, 3, 3): the derivative of one of the root bone's axes with respect to its rotation."""
        return -skew(self.rotations[:, 0, :, axis]) @ self._axes[:, 0]
