"""The overlay as drawn offscreen, with a real backend."""

import os
import signal
from types import SimpleNamespace

import bpy
import numpy as np
import pytest
import tiny_animal
from live_session import SIZE, camera_view, centre_of, drawn, settled, wait_for
from PIL import Image

from neuralpets_addon.groom.offscreen import draw_solid
from neuralpets_addon.live import binding, viewport
from neuralpets_addon.live.compositor import OVERLAY_GAMMA
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.scene.cycles import load_exr, render_still, saved_render, use_exr
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.scene.view_transform import ViewTransform

WHITE = (1, 1, 1, 1)


def cycles_alpha():
    scene = bpy.context.scene
    set_known(scene.render, resolution_x=SIZE[0], resolution_y=SIZE[1], film_transparent=True)
    use_exr(scene)
    render_still()
    with saved_render(scene) as path:
        return load_exr(path)[..., 3]


def whole_frame(picture):
    rgba = np.zeros((picture.camera.height, picture.camera.width, 4), np.float32)
    (left, top), (height, width) = picture.corner, picture.depth.shape
    rgba[top : top + height, left : left + width] = picture.rgba
    return rgba


def wall(view, x):
    corners = np.array([(x, -9, -9), (x, 9, -9), (x, 9, 9), (x, -9, 9)])
    solid = SimpleNamespace(clip_from_world=view.clip_from_world)
    return lambda: draw_solid(solid, corners, np.array([(0, 1, 2), (0, 2, 3)]), WHITE)


@pytest.mark.parametrize(
    "lens, move",
    [
        ({}, {}),
        ({"shift_x": 0.1, "shift_y": -0.07}, {"scale": (0.6,) * 3, "rotation_euler": (0, 0, 2.5)}),
        ({"type": "ORTHO", "ortho_scale": 3.5, "shift_y": 0.05}, {"location": (0.2, 0.3, 0.1)}),
    ],
)
def test_the_pet_is_where_cycles_draws_the_animal(bound, lens, move):
    set_known(bpy.context.scene.camera.data, **lens)
    set_known(bound, **move)
    bpy.context.scene.frame_set(4)
    alpha, truth = drawn(camera_view())[..., 3], cycles_alpha()
    assert np.abs(centre_of(alpha) - centre_of(truth)).max() < 0.5
    assert np.minimum(alpha, truth).sum() / np.maximum(alpha, truth).sum() > 0.85


def test_it_follows_the_nla_a_constraint_and_a_bone_posed_by_hand(bound):
    before = drawn(camera_view())[..., 3]
    target = tiny_animal.add_object("Target", location=(0, -0.6, 2))
    bound.pose.bones["Head"].constraints.new("DAMPED_TRACK").target = target
    bound.animation_data.action = None
    bound.animation_data.nla_tracks.new().strips.new("Walk", -3, bpy.data.actions["Walk"])
    bound.pose.bones["Tail"].rotation_euler.x = 1
    bpy.context.scene.frame_set(1)
    after, truth = drawn(camera_view())[..., 3], cycles_alpha()
    assert np.abs(after - truth).sum() < 0.4 * np.abs(before - truth).sum()


@pytest.mark.parametrize(
    "settings",
    [
        {"view_transform": "Standard"},
        {"view_transform": "AgX", "exposure": 1.5},
        {"view_transform": "Filmic", "look": "High Contrast", "exposure": -1, "gamma": 1.3},
        {"view_transform": "Standard", "use_curve_mapping": True, "exposure": -0.5},
    ],
)
def test_colours_are_those_of_a_saved_render(bound, settings, tmp_path):
    scene, view = bpy.context.scene, camera_view()
    set_known(scene.view_settings, **settings)
    if scene.view_settings.use_curve_mapping:
        scene.view_settings.curve_mapping.curves[0].points.new(0.5, 0.3)
        scene.view_settings.curve_mapping.update()
    scene.render.dither_intensity = 0
    pixels = drawn(view)
    ViewTransform(scene).save(whole_frame(settled(view)[0].shown.pictures[0]), tmp_path / "saved.png")
    saved = np.asarray(Image.open(tmp_path / "saved.png")) / 255
    covered = saved[..., 3] > 0.05  # the soft rim too, where a fringe would show
    if (
        scene.view_settings.use_curve_mapping
    ):  # Blender applies curves to premultiplied colours, which tints the rim
        covered = saved[..., 3] > 0.99
    straight = (pixels[covered, :3] / pixels[covered, 3:]) ** (1 / OVERLAY_GAMMA)
    assert covered.sum() > 500
    assert np.percentile(np.abs(straight.clip(0, 1) - saved[covered, :3]), 99) < 2 / 255
    assert np.abs(pixels[..., 3] - saved[..., 3]).max() < 1 / 255


@pytest.mark.parametrize("kind", ["PERSP", "ORTHO"])
def test_it_hides_and_is_hidden_by_geometry(bound, kind):
    set_known(bpy.context.scene.camera.data, type=kind, ortho_scale=3)
    view = camera_view()
    alone = drawn(view)
    behind, through, in_front = (drawn(view, wall(view, x)) for x in (-1, 0.17, 1))
    assert np.allclose(behind[..., :3], alone[..., :3] + 1 - alone[..., 3:], atol=0.01)
    assert (in_front == 1).all()
    assert 0.1 < (1 - through[..., 2]).sum() / (1 - behind[..., 2]).sum() < 0.9


def test_the_nearer_of_two_pets_covers_the_farther(bound):
    view = camera_view()
    alone = drawn(view)
    twin = bound.copy()
    bpy.context.scene.collection.objects.link(twin)
    twin.location = (-1.5, 1.4, 0)
    both = drawn(view)
    solid = alone[..., 3] > 0.995
    assert len(overlay.pets) == 2 and both[..., 3].sum() > 1.15 * alone[..., 3].sum()
    assert solid.sum() > 300 and np.abs(both - alone)[solid].max() < 0.02


def test_a_late_frame_stays_with_its_armature_while_the_view_moves(bound):
    feeds = settled(camera_view())
    bound.location.z += 0.2
    bpy.context.scene.camera.location.y += 0.3
    view = camera_view()
    overlay.request_frames("test", [view])
    assert feeds[0].is_behind
    late = drawn(view, feeds=feeds)
    assert np.abs(centre_of(late[..., 3]) - centre_of(drawn(view)[..., 3])).max() < 1.5


def test_stale_requests_are_dropped_and_the_last_is_refined(bound, monkeypatch):
    view = camera_view()
    (feed,) = settled(view)
    connection, pose_ids = overlay.stream.supervisor.connection, []
    send = connection.send_request
    monkeypatch.setattr(
        connection, "send_request", lambda *args, **kwargs: (pose_ids.append(args[2]), send(*args, **kwargs))
    )
    os.kill(connection.process.pid, signal.SIGSTOP)
    for frame in range(2, 6):
        bpy.context.scene.frame_set(frame)
        overlay.request_frames("test", [view])
    os.kill(connection.process.pid, signal.SIGCONT)
    settled(view)
    assert pose_ids == [pose_ids[0], pose_ids[0] + 3, pose_ids[0] + 3]
    assert feed.shown.is_refined and feed.shown.pictures[0].camera.width == SIZE[0]


def test_a_stereo_pair_comes_from_one_request(bound):
    left = camera_view()
    bpy.context.scene.camera.location.y += 0.2
    right = camera_view()
    viewport.sync()
    (feed,) = overlay.request_frames("eyes", [left, right])
    wait_for(lambda: not overlay.stream.is_busy)
    assert np.array_equal(feed.shown.pictures[1].rgba, settled(right)[0].shown.pictures[0].rgba)
    assert not np.array_equal(*map(whole_frame, feed.shown.pictures))


def test_a_damaged_pet_is_named_and_the_animal_comes_back_until_it_is_mended(bound):
    view, path, fur = camera_view(), binding.pet_path(bound), bpy.data.objects["Fur"]
    whole = path.read_bytes()
    assert drawn(view).any() and fur.hide_viewport
    path.write_bytes(whole[: len(whole) // 2])
    assert not drawn(view).any() and not fur.hide_viewport
    assert "damaged" in overlay.problem_of(overlay.pets[bound.session_uid])
    path.write_bytes(whole)
    assert drawn(view).any() and fur.hide_viewport


def test_a_scale_of_zero_or_a_hidden_collection_draws_nothing(bound):
    bound.scale = (0, 0, 0)
    assert not drawn(camera_view()).any()
    bound.scale = (1, 1, 1)
    assert drawn(camera_view()).any()
    collection = bpy.data.collections.new("Animal")
    bpy.context.scene.collection.children.link(collection)
    for name in ("Body", "Nose", "Fur"):
        collection.objects.link(bpy.data.objects[name])
        bpy.context.scene.collection.objects.unlink(bpy.data.objects[name])
    assert drawn(camera_view()).any()
    bpy.context.view_layer.layer_collection.children["Animal"].hide_viewport = True
    assert not drawn(camera_view()).any()


def test_a_killed_backend_is_restarted(bound):
    before, supervisor = drawn(camera_view()), overlay.stream.supervisor
    supervisor.connection.process.kill()
    wait_for(lambda: supervisor.last_crash)
    overlay.stream.feeds.clear()
    assert np.array_equal(drawn(camera_view()), before)
    assert "ended by the system" in supervisor.last_crash and not supervisor.problem
