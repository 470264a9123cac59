"""The live fur, through the add-on's own handlers and operators."""

import bpy
import numpy as np
import pytest
from fur_samples import ball
from mathutils import Matrix, Vector

from neuralpets_addon.groom import offscreen, settings, viewport
from neuralpets_addon.groom.brush import WaterBrush
from neuralpets_addon.groom.skin import FUR_MAP
from neuralpets_addon.ui import groom, groom_brush, groom_operators


@pytest.fixture
def skin():
    made = ball()
    modules = (groom, groom_brush, groom_operators)
    for module in modules:
        module.register()
    bpy.ops.neuralpets.add_fur(smooth=False)
    settings.settings_of(made).clump_radius = 0.05
    yield made
    for module in reversed(modules):
        module.unregister()


def fur_now(skin):
    return viewport.fur_of(skin, bpy.context.evaluated_depsgraph_get())


def bend(skin):
    pose = fur_now(skin).pose
    return pose.tips - pose.rest_tips


def test_scrubbing_gives_the_fur_that_playing_gave(skin):
    scene = bpy.context.scene
    for frame, x in ((1, 0), (30, 0), (36, 0.4), (42, -0.3)):
        skin.location.x = x
        skin.keyframe_insert("location", frame=frame)
    bpy.ops.object.effector_add(type="WIND")
    played = {}
    for frame in range(1, 46):
        scene.frame_set(frame)
        played[frame] = bend(skin)
    assert np.abs(played[44] - played[29]).max() > 0.2

    viewport.clear_caches()
    for frame in (44, 33, 44):
        scene.frame_set(frame)
        bend(skin)
        viewport.preroll()
        assert scene.frame_current == frame
        np.testing.assert_allclose(bend(skin), played[frame], atol=2e-3)
    skin.select_set(True)
    np.testing.assert_allclose(bend(skin), played[44], atol=2e-3)
    settings.settings_of(skin).stiffness = 30
    assert np.abs(bend(skin)).max() < 0.05


def test_fur_follows_gravity_and_wind_fields_within_their_reach(skin):
    assert bend(skin).mean(0)[2] < -0.03
    bpy.context.scene.use_gravity = False
    bpy.ops.object.effector_add(type="WIND", location=(-3, 0, 0), rotation=(0, np.pi / 2, 0))
    field = bpy.context.object.field
    field.strength = 3
    x, y, z = bend(skin).mean(0)
    assert x > 0.15 and abs(y) < 0.3 * x and abs(z) < 0.3 * x
    field.use_max_distance, field.distance_max = True, 1
    np.testing.assert_allclose(bend(skin), 0, atol=1e-5)


def test_keyed_settings_and_keyed_rain_take_effect(skin):
    groom_settings = settings.settings_of(skin)
    for frame, rain, length in ((1, 0, 0.02), (10, 0, 0.02), (11, 200, 0.02), (20, 200, 0.08)):
        groom_settings.rain, groom_settings.length = rain, length
        for name in ("rain", "length"):
            groom_settings.keyframe_insert(name, frame=frame)
    bpy.context.scene.frame_set(20)
    fur = fur_now(skin)
    heights = fur.coat.points[:, 2]
    assert fur.style.length == pytest.approx(0.08)
    assert fur.pose.wetness[heights > 0].any() and not fur.pose.wetness[heights < -0.3].any()
    bpy.context.scene.frame_set(9)
    assert not fur_now(skin).mask_image[..., 3].any()


def test_the_brush_wets_the_posed_skin_under_it_and_the_water_is_saved(skin, tmp_path):
    skin.location, skin.rotation_euler.z = (5, 0, 0), np.pi
    brush = WaterBrush(fur_now(skin))
    assert brush.ray_cast(Vector((0, -3, 0)), Vector((0, 1, 0))) is None
    _, position = brush.ray_cast(Vector((5, -3, 0.01)), Vector((0, 1, 0)))
    np.testing.assert_allclose(position, (0, 0.5, 0), atol=0.02)
    brush.stroke(skin, 1, None, position, 0.25, 1)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "wet.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "wet.blend"))
    skin = bpy.context.object
    fur = fur_now(skin)
    wet = fur.coat.points[fur.pose.wetness > 0]
    assert len(wet) and np.linalg.norm(wet - position, axis=1).max() < 0.3
    WaterBrush(fur).stroke(skin, 1, None, position, 0.4, -1)
    assert not fur_now(skin).mask_image[..., 3].any()


def test_shells_follow_edits_and_a_lost_map_is_reported_and_refitted(skin):
    offscreen.start_gpu()
    target = offscreen.OffscreenTarget(48, 48)

    def mean_colour():
        projection = Matrix.Diagonal((1.5, 1.5, -0.5, 1))
        with target.cleared():
            fur_now(skin).draw(
                viewport.shell_view(Matrix(), projection, bpy.context.evaluated_depsgraph_get())
            )
        return target.pixels().mean((0, 1))

    red, green, _, cover = mean_colour()
    assert red == pytest.approx(green) and cover == pytest.approx(np.pi * 0.75**2 / 4, rel=0.12)
    image = bpy.data.images.new("Red", 1, 1)
    image.pixels = (1, 0, 0, 1)
    settings.settings_of(skin).texture = image
    red, green, *_ = mean_colour()
    assert red > 0.2 and green == 0
    skin.data.transform(Matrix.Scale(0.5, 4))
    skin.data.update()
    assert mean_colour()[3] < 0.35 * cover

    skin.data.uv_layers.remove(skin.data.uv_layers[FUR_MAP])
    skin.data.update()
    assert fur_now(skin) is None and "Refit Fur" in viewport.problems[skin.session_uid]
    bpy.ops.neuralpets.refit_fur()
    assert fur_now(skin) and not viewport.problems
