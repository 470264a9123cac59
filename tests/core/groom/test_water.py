from dataclasses import replace

import numpy as np
import pytest
from fur_samples import flat_coat

from neuralpets_core.geometry.point_grid import PointGrid
from neuralpets_core.groom.atlas import Atlas
from neuralpets_core.groom.water import WaterSimulation, Weather
from neuralpets_core.groom.wetness import Tufts, WetnessMask, blend_droplet

COAT = flat_coat(4)
ATLAS = Atlas(COAT, 64)
TUFTS = Tufts(COAT, ATLAS.points, 0.05)


def weather(painted=(), rain=(0.0,), dry_time=2.0):
    return Weather(np.array(painted, float).reshape(-1, 6), 1, 10.0, 1, list(rain), [dry_time])


def same(first, second):
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in vars(first))


def test_a_droplet_replaces_dry_texels_blends_with_wet_ones_and_leaves_the_rest():
    mask = WetnessMask(np.zeros((4, 3)), np.ones(4), np.array([0, 0.2, 0.9, 0.5]))
    blend_droplet(mask, np.arange(3), np.array([1.0, 0, 0]), 3, 0.6)
    np.testing.assert_allclose(mask.wetness, (0.6, 0.8, 1, 0.5))
    np.testing.assert_allclose(mask.centres[:, 0], (1, 0.75, 0.6, 0))
    np.testing.assert_allclose(mask.radii, (3, 2.5, 2.2, 1))
    blend_droplet(mask, np.arange(4), np.zeros(3), 9, -0.7)
    np.testing.assert_allclose(mask.wetness, (0, 0.1, 0.3, 0))
    np.testing.assert_allclose(mask.radii, (3, 2.5, 2.2, 1))


@pytest.mark.parametrize("seed", range(5))
def test_the_grid_finds_what_a_full_search_finds(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(3000, 3)) + random.uniform(-50, 50, 3)
    grid = PointGrid(points, 0.4)
    for centre, radius in zip(points[:30], random.uniform(0, 0.6, 30), strict=True):
        expected = np.flatnonzero(np.linalg.norm(points - centre, axis=1) < radius)
        np.testing.assert_array_equal(np.sort(grid.within(centre, radius)[0]), expected)


def test_a_drop_lands_at_its_frame_and_dries_back_to_the_tufts():
    water = WaterSimulation(COAT, TUFTS, weather([[5, 0.3, 0.6, 0, 0.1, 1]]))
    assert not water.mask(4).wetness.any()
    image = ATLAS.mask_image(water.mask(5))
    wet = image[..., 3] > 0
    assert wet[38, 19] and wet.mean() == pytest.approx(np.pi * 0.1**2, rel=0.05)
    np.testing.assert_allclose(image[wet] - (0.3, 0.6, 0.1, 1), 0, atol=1e-5)
    assert water.mask(15).wetness.max() == pytest.approx(0.5, abs=1e-5)
    assert same(water.mask(26), TUFTS.dry)


def test_rain_is_the_same_in_any_order_of_frames():
    showers = weather(rain=[40.0] * 60 + [0.0])
    played = WaterSimulation(COAT, TUFTS, showers)
    frames = {frame: played.mask(frame) for frame in range(-2, 90)}
    assert frames[60].wetness.mean() > frames[2].wetness.mean() > 0 == frames[89].wetness.mean()
    scrubbed = WaterSimulation(COAT, TUFTS, showers)
    for frame in np.random.default_rng(0).integers(-2, 90, 25).tolist():
        assert same(scrubbed.mask(frame), frames[frame])


def test_painting_at_the_current_frame_equals_a_replay():
    before = weather(rain=[40.0])
    after = replace(before, painted=np.array([[24, 0.5, 0.5, 0, 0.3, 0.7]]))
    painted = WaterSimulation(COAT, TUFTS, before)
    for frame in (60, 24):
        painted.mask(frame)
    painted.set_weather(after)
    for frame in (24, 50, 25):
        assert same(painted.mask(frame), WaterSimulation(COAT, TUFTS, after).mask(frame))
