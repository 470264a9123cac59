from dataclasses import replace

import numpy as np
import pytest
from fur_samples import flat_coat

from neuralpets_core.groom import strands
from neuralpets_core.groom.style import Style
from neuralpets_core.groom.wetness import Tufts

UPRIGHT = Style(length=0.15, lean=0, mess=0, clumping=0, clump_radius=0.06)


def grown(style, coat=None):
    coat = coat or flat_coat(8)
    roots = strands.choose_roots(coat, style, 3000)
    tufts = Tufts(coat, coat.interpolate(roots, coat.points), style.clump_radius)
    bend = np.zeros_like(coat.points)
    return strands.grow(coat, coat.rest, style, roots, tufts, tufts.dry, bend, 3000).points, tufts.dry.centres


@pytest.mark.parametrize("wetness", [0, 0.5])
def test_curls_are_the_papers_widening_helix_and_water_loosens_them(wetness):
    damp = replace(UPRIGHT, wetness=wetness, curl_radius=1e-9, curl_frequency=1.5)
    straight, _ = grown(damp)
    coils = grown(replace(damp, curl_radius=0.2))[0] - straight
    coils = coils[..., 0] + 1j * coils[..., 1]
    heights = np.linspace(0, 1, coils.shape[1])
    np.testing.assert_allclose(coils, coils[:, -1:] * heights * np.exp(3j * np.pi * (heights - 1)), atol=1e-5)
    assert np.abs(coils[:, -1]).max() == pytest.approx((1 - wetness) * 0.2 * 0.15 * 1.1, rel=0.01)


def test_clumps_leave_roots_in_place_and_bring_tips_together():
    loose, centres = grown(UPRIGHT)
    cones, tight = (grown(replace(UPRIGHT, clumping=1, clump_shape=shape))[0] for shape in (0, 1))
    loose_spread, cone_spread, tight_spread = (
        np.median(np.linalg.norm((points - centres[:, None])[..., :2], axis=-1), axis=0)
        for points in (loose, cones, tight)
    )
    np.testing.assert_allclose(cones[:, 0], loose[:, 0], atol=1e-7)
    assert cone_spread[-1] < 0.3 * loose_spread[-1] and tight_spread[1] < cone_spread[1]


def test_fur_lies_away_from_the_nose():
    points, _ = grown(replace(UPRIGHT, lean=0.8))
    assert np.median(points[:, -1, 1] - points[:, 0, 1]) > 0.4 * UPRIGHT.length
