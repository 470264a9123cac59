"""Frames of the synthetic strand pets, and how far two of them are apart."""

import numpy as np

from neuralpets.diagnostics.synthetic_pet import bent, camera
from neuralpets.diagnostics.synthetic_strands import furry_pet, renderer_of
from neuralpets.kernels.cpu import cpu_kernels

VIEW = camera()


def frame_of(renderer=None, pose=None, view=VIEW, **options):
    """It is checked for what every frame must be."""
    renderer = renderer or renderer_of(furry_pet(), cpu_kernels())
    frame = renderer.render(renderer.pose(pose or bent()), view, **options)
    alpha, (left, top, right, bottom) = frame.rgba[..., 3], frame.box
    assert frame.rgba.shape == (view.height, view.width, 4)
    assert np.isfinite(frame.rgba).all() and frame.rgba.min() >= 0 and alpha.max() <= 1
    assert np.isfinite(frame.depth).all() and not frame.depth[alpha == 0].any()
    assert np.count_nonzero(alpha[top:bottom, left:right]) == np.count_nonzero(alpha)
    return frame


def colours(*arguments, **options):
    return frame_of(*arguments, **options).rgba[..., :3]


def difference(actual, expected):
    """The mean error over the mean value."""
    assert expected.any()
    return np.abs(actual - expected).sum() / np.abs(expected).sum()
