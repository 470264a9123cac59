import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from neuralpets_core.environment import MAX_SUNS, panorama_directions, split_panorama, texel_solid_angles
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.lighting import LUMINANCE, sky_directions


def panorama(rows, discs, sky=0.3):
    """Each disc has a direction, an angular radius and a radiance."""
    directions = panorama_directions(rows, 2 * rows)
    radiance = sky * (1 + 0.5 * directions[..., 2:]) * np.array([0.6, 0.8, 1])
    for direction, angle, colour in discs:
        radiance[directions @ unit(np.array(direction, float)) > np.cos(angle)] += colour
    return radiance.astype(np.float32)


def moments(suns, sky):
    """The energy (3,), and its first moment (3, 3). A sun's colour is its irradiance."""
    texel = 4 * np.pi / sky[..., 0].size
    energy = sky.sum(axis=(0, 1)) * texel
    moment = np.einsum("yxd,yxc->dc", sky_directions(), sky) * texel
    for sun in suns:
        energy = energy + sun.colour * 2 / (1 + np.cos(np.arctan(sun.radius)))
        moment -= np.outer(sun.axis, sun.colour)
    return energy, moment


@pytest.mark.parametrize(("seed", "rows"), list(enumerate([40, 128, 200, 333, 512])))
def test_energy_and_its_first_moment_are_kept(seed, rows):
    random = np.random.default_rng(seed)
    discs = [(random.normal(size=3), random.uniform(0.05, 0.3), random.uniform(5, 40, 3)) for _ in range(7)]
    radiance, turn = panorama(rows, discs), Rotation.random(random_state=seed).as_matrix()
    suns, sky = split_panorama(radiance).placed(turn, np.full(3, 2.0))
    energies = 2 * radiance * texel_solid_angles(rows, 2 * rows)[..., None]
    energy, moment = moments(suns, sky)
    assert 1 <= len(suns) <= MAX_SUNS
    np.testing.assert_allclose(energy, energies.sum(axis=(0, 1)), rtol=0.005)
    expected = turn @ np.einsum("yxd,yxc->dc", panorama_directions(rows, 2 * rows), energies)
    # A sun has one direction for all its colours, so it is the luminance whose moment is kept.
    np.testing.assert_allclose(moment @ LUMINANCE, expected @ LUMINANCE, atol=0.005 * energy @ LUMINANCE)


def test_only_bright_discs_become_suns_and_keep_their_size():
    discs = [((1, 2, 1), 0.03, 3000), ((-1, 0, 0.2), 0.25, 20), ((0, -1, 0), 0.02, 20)]
    suns = split_panorama(panorama(256, discs)).suns
    assert len(suns) == 2
    for sun, (direction, angle, _) in zip(suns, discs, strict=False):
        np.testing.assert_allclose(-sun.axis, unit(np.array(direction, float)), atol=0.01)
        assert np.arctan(sun.radius) == pytest.approx(angle, abs=0.015)
    assert not split_panorama(panorama(64, [])).suns


def test_a_brightening_disc_becomes_a_sun_gradually():
    worlds = [split_panorama(panorama(64, [((1, 0, 1), 0.1, value)])) for value in np.linspace(2, 14, 25)]
    strengths = np.array([sum(sun.colour[0] for sun in world.suns) for world in worlds])
    assert strengths[0] == 0 and np.diff(strengths).max() < 0.2 * strengths[-1]


@pytest.mark.parametrize("value", [0, np.nan, np.inf, -1])
def test_odd_pixels_give_a_finite_light(value):
    radiance = np.zeros((4, 8, 3), np.float32)
    radiance[1, 2] = value
    suns, sky = split_panorama(radiance).placed(np.eye(3), np.ones(3))
    assert all(np.isfinite(array).all() and array.min() >= 0 for array in (sky, *(s.colour for s in suns)))
