"""Batched operations on 3D rotations: vectors are (..., 3) and matrices (..., 3, 3)."""

import numpy as np

_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def skew(vectors: np.ndarray) -> np.ndarray:
    """Cross product matrices: `skew(a) @ b` is a x b."""
    return (vectors.reshape(-1, 3) @ _GENERATORS).reshape(*vectors.shape, 3)


def exp_with_jacobian(axis_angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotation matrices by Rodrigues' formula, and the left Jacobians of the exponential map.

    Column i of a Jacobian is the angular velocity that a unit rate of component i causes.
    """
    angle = np.linalg.norm(axis_angles, axis=-1)[..., None, None].clip(1e-4)
    cross = skew(axis_angles)
    cross_squared, sinc, cosc = cross @ cross, np.sin(angle) / angle, (1 - np.cos(angle)) / angle**2
    rotations = np.eye(3) + sinc * cross + cosc * cross_squared
    return rotations, np.eye(3) + cosc * cross + (1 - sinc) / angle**2 * cross_squared


def nearest_rotation(matrices: np.ndarray) -> np.ndarray:
    """The nearest rotations in the Frobenius norm. Of a cross-covariance, this is Kabsch's alignment."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right
