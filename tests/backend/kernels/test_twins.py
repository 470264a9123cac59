"""Every kernel against its reference, on every target."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from neuralpets.diagnostics.checks import CHECKS
from neuralpets.diagnostics.comparison import CheckResult, on_average
from neuralpets.diagnostics.synthetic_pet import random_pet
from neuralpets.diagnostics.volume_checks import CAMERAS, POSE, twin_march
from neuralpets.kernels import channels
from neuralpets.rendering.renderer import Renderer


@pytest.mark.parametrize("name", CHECKS)
def test_kernels_agree_with_their_reference(kernels, name):
    comparisons = list(CHECKS[name](kernels))
    assert comparisons and {each.name: each.error for each in comparisons if not each.ok} == {}


@pytest.mark.parametrize("name", CAMERAS)
def test_the_checked_frames_have_opaque_and_soft_pixels(name):
    alpha = twin_march(name)[0][..., channels.ALPHA]
    assert (alpha > 0.99).sum() > 20 and ((alpha > 0.05) & (alpha < 0.9)).sum() > 3


def test_a_comparison_fails_on_an_error_a_nan_another_shape_or_a_blank_reference():
    expected = torch.tensor([0.0, 2.0])
    assert CheckResult("", torch.tensor([1e-4, 2.0]), expected).ok
    for actual in ([3e-4, 2.0], [math.nan, 2.0], [[0.0, 2.0]]):
        assert not CheckResult("", torch.tensor(actual), expected).ok
    assert not CheckResult("", torch.zeros(2), torch.zeros(2)).ok
    assert on_average("", torch.tensor([0.1, 1.9]), expected, 0.11).ok
    for actual in ([0.2, 1.9], [math.nan, 2.0]):
        assert not on_average("", torch.tensor(actual), expected, 0.11).ok


@pytest.mark.parametrize("bad_value", [np.nan, np.inf, 1e30, 0.0])
def test_a_broken_pose_cannot_crash_a_kernel(kernels, bad_value):
    renderer, rng = Renderer(random_pet(), kernels), np.random.default_rng(5)
    vertices = rng.normal(size=(random_pet().skin_parts[0].vertex_count, 3)).astype(np.float32)
    vertices[rng.random(vertices.shape) < 0.02] = bad_value
    with np.errstate(all="ignore"):
        frame = renderer.render(renderer.pose(replace(POSE, vertices=vertices)), CAMERAS["perspective"])
    assert frame.rgba.shape == (37, 53, 4)
    assert np.nanmax(frame.rgba[..., 3]) <= 1
