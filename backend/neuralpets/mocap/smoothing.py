"""Temporal smoothness, which couples the frames' normal equations into one banded system."""

import numpy as np
from scipy.linalg import solveh_banded

from ..body.normal_equations import NormalEquations

_TAPS = (1.0, -2.0, 1.0)


def smooth_step(
    equations: NormalEquations,
    positions: np.ndarray,
    jacobian: np.ndarray,
    angles: np.ndarray,
    angle_weights: np.ndarray,
) -> np.ndarray:
    """The Gauss-Newton step (T, P), with a penalty on accelerations.

    `positions` (T, N) are coordinates divided by their typical acceleration, with a `jacobian` (T, N, P).
    `angles` are a frame's last parameters. Smoothing them too keeps a limb from twisting about its axis.
    """
    count, _, size = jacobian.shape
    blocks, gradient = np.zeros((count, size, 4 * size)), equations.gradient.copy()
    blocks[..., :size] = equations.hessian
    angle_columns, inner = np.arange(size - angles.shape[1], size), max(count - 2, 0)
    accelerations, angle_terms = np.diff(positions, 2, axis=0), np.diff(angles, 2, axis=0) * angle_weights
    d_positions, couplings = np.zeros_like(positions), np.zeros((3, count))
    for first, tap in enumerate(_TAPS):
        d_positions[first : first + inner] += tap * accelerations
        gradient[first : first + inner, angle_columns] += tap * angle_terms
        for lag, later in enumerate(_TAPS[first:]):
            couplings[lag, first : first + inner] += tap * later
    gradient += (d_positions[:, None] @ jacobian)[:, 0]
    for lag, coupling in enumerate(couplings[:count]):
        end = count - lag
        blocks[:end, :, lag * size : (lag + 1) * size] += coupling[:end, None, None] * (
            jacobian[:end].swapaxes(1, 2) @ jacobian[lag:]
        )
        blocks[:, angle_columns, lag * size + angle_columns] += coupling[:, None] * angle_weights
    # Row r of a frame's blocks, read from its diagonal on, is a column of LAPACK's lower band.
    frame_stride, row_stride, item = blocks.strides
    band = np.lib.stride_tricks.as_strided(
        blocks, (count, size, 3 * size), (frame_stride, row_stride + item, item)
    )
    steps = solveh_banded(
        band.reshape(-1, 3 * size).T[: count * size], gradient.ravel(), lower=True, check_finite=False
    )
    return -steps.reshape(count, size)
