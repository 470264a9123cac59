"""How a strand pet follows the light."""

from dataclasses import replace

import numpy as np
import pytest
from strand_frames import VIEW, colours, difference, frame_of

from neuralpets.diagnostics.synthetic_pet import bent, camera, rigid
from neuralpets.diagnostics.synthetic_strands import (
    DARK_SKY,
    card_pet,
    every_light,
    furry_pet,
    lamp,
    rectangle,
    renderer_of,
)
from neuralpets.kernels.cpu import cpu_kernels
from neuralpets_core.geometry.vectors import fibonacci_sphere
from neuralpets_core.lighting import MAX_LIGHTS, Lighting, as_sun, sun

DARK = Lighting((), DARK_SKY)


def reflected(lighting, **options):
    """Without what the skin emits."""
    return colours(lighting=lighting, **options) - colours(lighting=DARK, **options)


def lit_by(*lights, **options):
    return reflected(Lighting(lights, DARK_SKY), **options)


def tinted(lighting, tint):
    lights = tuple(replace(light, colour=light.colour * tint) for light in lighting.lights)
    return replace(lighting, lights=lights, sky=(lighting.sky * tint).astype(np.float32))


def moved(lighting, world):
    """What a transform makes of the lights and the surroundings. The sky stays."""
    scale, around = np.cbrt(abs(np.linalg.det(world))), lighting.surroundings
    lights = tuple(
        replace(
            light,
            position=world[:3, :3] @ light.position + world[:3, 3],
            axis=world[:3, :3] @ light.axis / scale,
            colour=light.colour * (1 if light.kind == "sun" else scale**2),
            radius=light.radius * (1 if light.kind == "sun" else scale),
        )
        for light in lighting.lights
    )
    triangles = (around.triangles @ world[:3, :3].T + world[:3, 3]).astype(np.float32)
    return Lighting(lights, lighting.sky, replace(around, triangles=triangles))


def test_in_the_dark_only_the_glowing_end_shows():
    frame = frame_of(lighting=DARK)
    assert frame.rgba[..., :3].max(axis=(0, 1)) == pytest.approx([0.05, 0.1, 0.02], rel=0.3)
    assert not frame.rgba[:, VIEW.width // 2 :, :3].any()
    assert np.array_equal(frame.rgba[..., 3], frame_of().rgba[..., 3])


@pytest.mark.parametrize("tint", [(0.5, 2, 0), (0.02, 0.02, 0.02), (1e6, 3e6, 1e6)])
def test_the_picture_is_linear_in_the_light(tint):
    assert difference(reflected(tinted(every_light(), tint)), reflected(every_light()) * tint) < 2e-3


def test_lights_add_up():
    whole = every_light()
    parts = [replace(whole, lights=(light,), sky=DARK_SKY) for light in whole.lights]
    pictures = [reflected(part) for part in (*parts, replace(whole, lights=()))]
    assert min(picture.sum() for picture in pictures) > 0.02 * reflected(whole).sum()
    assert difference(sum(pictures), reflected(whole)) < 0.01


def test_the_most_lights_that_a_scene_may_have_add_up():
    lights = [lamp(3 * at, radius=0.05) for at in fibonacci_sphere(MAX_LIGHTS)]
    assert difference(lit_by(*lights), lit_by(*lights[:4]) + lit_by(*lights[4:])) < 0.01


def test_a_lamp_falls_off_with_the_square_of_its_distance_and_becomes_a_sun():
    near, far = (lamp(np.multiply((0.3, -0.7, 0.6), distance), radius=0) for distance in (10, 30))
    assert lit_by(near).sum() / lit_by(far).sum() == pytest.approx(9, rel=0.06)
    assert difference(lit_by(far), lit_by(as_sun(far, np.zeros(3)))) < 0.06


def test_a_spot_and_an_area_lamp_light_only_what_they_face():
    point = lamp((1, -3, 2))
    for facing in (replace(point, kind="spot", cone=(0.7, 0.8)), replace(point, kind="area")):
        assert difference(lit_by(facing), lit_by(point)) < 0.03
        assert np.abs(lit_by(replace(facing, axis=-facing.axis))).max() < 1e-3


def test_a_roof_stops_only_the_lights_that_are_above_it_and_cast_shadows():
    def under_roof(light):
        return reflected(Lighting((light,), DARK_SKY, rectangle((0, 0, 2), 50, 50)))

    above, below = lamp((0, -1, 3)), lamp((0, -1, 1.5))
    assert np.abs(under_roof(above)).max() < 1e-3
    for light in (below, replace(above, casts_shadow=False)):
        assert difference(under_roof(light), lit_by(light)) < 0.04


@pytest.mark.parametrize("position", [(0, 0, 0), (0.3, 0.1, 0), (1, 0, 0), (0, -0.35, 0), (1e9, 0, 1e9)])
@pytest.mark.parametrize("radius", [0, 5])
def test_a_lamp_inside_the_animal_or_far_away_leaves_a_sound_frame(position, radius):
    frame = frame_of(pose=bent(0), lighting=Lighting((lamp(position, radius=radius),), DARK_SKY + 0.1))
    assert (frame.rgba[frame.rgba[..., 3] == 1, :3] > 0).all()


def test_a_lamp_at_the_very_centre_of_a_card_leaves_a_sound_frame():
    lighting = Lighting((lamp((0, 0, 0), radius=0),), DARK_SKY + 0.1)
    assert colours(renderer_of(card_pet(False), cpu_kernels()), bent(0), lighting=lighting).any()


TRANSFORMS = {
    "turned": (rigid((0.9, -1.3, 2.0), (3, 1, -2)), 0.04),
    "tiny": (rigid(scale=1e-4), 0.002),
    "huge": (rigid(scale=1e5), 0.002),
    "far from the origin": (rigid(translation=(3000, -5000, 100)), 0.01),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_moving_the_animal_the_camera_and_the_light_together_changes_little(name):
    (world, tolerance), lighting = TRANSFORMS[name], replace(every_light(), sky=DARK_SKY + 0.3)
    scale, matrix = np.cbrt(np.linalg.det(world)), world @ VIEW.world_from_camera
    matrix[:3, :3] /= scale
    view, expected = replace(VIEW, world_from_camera=matrix), frame_of(lighting=lighting)
    frame = frame_of(pose=bent(world=world), view=view, lighting=moved(lighting, world))
    assert difference(frame.rgba[..., :3], expected.rgba[..., :3]) < tolerance
    assert difference(frame.rgba[..., 3], expected.rgba[..., 3]) < 0.002
    assert difference(frame.depth / scale, expected.depth) < 0.002


def test_a_mirrored_animal_in_mirrored_light_is_the_mirror_image():
    mirror, view = np.diag([-1.0, 1, 1, 1]), replace(camera((0, -3, 1), 160, 110), centre=(80, 55))
    expected = frame_of(view=view).rgba[:, ::-1]
    rgba = frame_of(pose=bent(world=mirror), view=view, lighting=moved(every_light(), mirror)).rgba
    rgba, expected = (each.reshape(22, 5, 32, 5, 4).mean(axis=(1, 3)) for each in (rgba, expected))
    assert difference(rgba[..., :3], expected[..., :3]) < 0.04
    assert difference(rgba[..., 3], expected[..., 3]) < 0.015


PATHS = {
    "orbit": lambda t: lamp((3 * np.sin(t), -3 * np.cos(t), 1.5)),
    "approach": lambda t: lamp(np.multiply((0.3, -0.8, 0.5), 3.6 - t), radius=0.2),
    "along the body": lambda t: sun(np.full(3, 3.0), -rigid((0, 0, t - 0.3))[:3, 0], 0.2),
}


@pytest.mark.parametrize("detail", ["full", "playback"])
@pytest.mark.parametrize("path", PATHS)
def test_a_slowly_moving_light_gives_no_jumps(path, detail):
    renderer = renderer_of(furry_pet(), cpu_kernels())
    lightings = [Lighting((PATHS[path](t),), DARK_SKY) for t in np.linspace(0, 0.6, 41)]
    frames = [colours(renderer, bent(0), lighting=lighting, detail=detail) for lighting in lightings]
    steps = np.array(list(map(difference, frames[1:], frames)))
    assert steps.max() < 2.5 * np.median(steps), steps.round(3)
