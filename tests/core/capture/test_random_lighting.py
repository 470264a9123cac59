import numpy as np
import pytest

from neuralpets_core.capture.random_lighting import random_lighting
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.formats.lighting_arrays import checked_lighting
from neuralpets_core.formats.lighting_store import lighting_key
from neuralpets_core.lighting import LUMINANCE, as_sun


@pytest.mark.parametrize("radius", [0.01, 1, 300])
def test_lights_suit_an_animal_of_any_size_and_come_from_all_sides(radius):
    centre, to_camera, axes = np.array([5.0, -2, 1]) * radius, np.array([1.0, 0, 0]), []
    for seed in range(200):
        lighting = checked_lighting(random_lighting(centre, radius, to_camera, np.random.default_rng(seed)))
        suns = [as_sun(light, centre) for light in lighting.lights]
        assert 1 < sum(sun.colour @ LUMINANCE for sun in suns) < 5.01
        for lamp in (light for light in lighting.lights if light.kind != "sun"):
            assert np.linalg.norm(lamp.position - centre) > radius + lamp.radius
        axes += [sun.axis for sun in suns]
    assert (np.min(axes, axis=0) < -0.8).all() and (np.max(axes, axis=0) > 0.8).all()


@pytest.mark.parametrize("setting", ["dynamics", "fixed_cameras"])
def test_some_captures_keep_the_own_light(setting):
    assert not CaptureSettings(varied_lights=True, **{setting: True}).varied_lights


@pytest.mark.parametrize("names", [[], ["../animal"], "0123456789abcdef", ["0123456789abcdef"] * 3])
def test_a_view_can_name_only_files_of_the_store(names):
    with pytest.raises(ValueError, match="malformed"):
        lighting_key(names)
