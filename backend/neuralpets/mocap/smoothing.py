"""Smoothness in time, which ties the frames' equations into one banded system."""

import numpy as np
from scipy.linalg import solveh_banded

from ..body.normal_equations import Equations

_TAPS = (1.0, -2.0, 1.0)


def smooth_step(
    equations: Equations,
    places: np.ndarray,
    slopes: np.ndarray,
    angles: np.ndarray,
    angle_stiffness: np.ndarray,
) -> np.ndarray:
    """The step (T, numbers) that also keeps accelerations small.

    `places` (T, N) are coordinates in units of their usual acceleration, with `slopes` (T, N, numbers).
    `angles` are the last of a frame's numbers; holding them too keeps a limb from spinning about its length.
    """
    count, _, size = slopes.shape
    blocks, gradient = np.zeros((count, size, 4 * size)), equations.gradient.copy()
    blocks[..., :size] = equations.hessian
    own, inner = np.arange(size - angles.shape[1], size), max(count - 2, 0)
    bends, twists = np.diff(places, 2, axis=0), np.diff(angles, 2, axis=0) * angle_stiffness
    pulls, couplings = np.zeros_like(places), np.zeros((3, count))
    for first, tap in enumerate(_TAPS):
        pulls[first : first + inner] += tap * bends
        gradient[first : first + inner, own] += tap * twists
        for lag, later in enumerate(_TAPS[first:]):
            couplings[lag, first : first + inner] += tap * later
    gradient += (pulls[:, None] @ slopes)[:, 0]
    for lag, coupling in enumerate(couplings[:count]):
        end = count - lag
        blocks[:end, :, lag * size : (lag + 1) * size] += coupling[:end, None, None] * (
            slopes[:end].swapaxes(1, 2) @ slopes[lag:]
        )
        blocks[:, own, lag * size + own] += coupling[:, None] * angle_stiffness
    # Row r of a frame's blocks, read from its diagonal on, is a column of LAPACK's lower band.
    frame_stride, row_stride, item = blocks.strides
    band = np.lib.stride_tricks.as_strided(
        blocks, (count, size, 3 * size), (frame_stride, row_stride + item, item)
    )
    steps = solveh_banded(
        band.reshape(-1, 3 * size).T[: count * size], gradient.ravel(), lower=True, check_finite=False
    )
    return -steps.reshape(count, size)
