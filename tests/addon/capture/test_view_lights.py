"""The light that a dataset stores for a view is the light that Cycles rendered it in."""

import shutil
from dataclasses import replace

import bpy
import light_probe
import numpy as np
import pytest
import tiny_animal

from neuralpets_addon.capture import resume
from neuralpets_addon.capture.run import capture_model
from neuralpets_addon.capture.view_lights import ViewLights
from neuralpets_addon.capture.view_render import ViewRenderer
from neuralpets_addon.scene.cycles import load_exr
from neuralpets_addon.scene.parts import moved_objects
from neuralpets_core.capture.random_lighting import random_lighting
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import frame_animal, view_direction
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.progress import ignore_progress

VARIED = CaptureSettings(
    views=8, held_out_views=1, size=16, samples=1, held_out_samples=1, views_per_pose=4, varied_lights=True
)
UP = np.array([0.0, 0.0, 1.0])


@pytest.fixture
def model(tmp_path):
    tiny_animal.create(strands=100)
    tiny_animal.add_ball("Floor", 1, scale=(50, 50, 0.001))
    bpy.context.scene.cycles.filter_width = 2
    return tiny_animal.save(tmp_path / "tiny.blend")


def captured(model, settings=VARIED):
    capture_model(model, model.with_suffix(".dataset"), settings)
    return read_dataset(model.with_suffix(".dataset"))


def test_a_random_light_is_all_that_lights_the_animal_and_the_own_light_returns():
    rig = light_probe.patch_rig()
    light_probe.add_lamp("POINT", energy=200)
    light_probe.add_world()[1].inputs["Color"].default_value = (2, 2, 2, 1)
    tiny_animal.add_ball("Roof", 0.5, location=(0, 0, 1.2))
    before = light_probe.cycles_irradiance(rig)
    lights, kinds = ViewLights(rig, {rig, *moved_objects(rig)}, True, ignore_progress), set()
    own = lights.own()
    for seed in range(12):
        lighting = random_lighting(np.zeros(3), 1.0, UP, np.random.default_rng(seed))
        lights.use(lighting)
        normal = -lighting.lights[0].axis
        np.testing.assert_allclose(
            light_probe.cycles_irradiance(rig, normal), light_probe.irradiance(lighting, normal), rtol=0.06
        )
        kinds |= {light.kind for light in lighting.lights}
    assert kinds == {"sun", "point", "area"}
    assert lights.own() is own
    np.testing.assert_allclose(light_probe.cycles_irradiance(rig), before, rtol=0.02)


def test_every_second_training_view_has_a_light_of_its_own(model):
    dataset = captured(model)
    training = [view for view in dataset.views if not view.held_out]
    assert [view.own_light for view in training] == [True, False] * 4
    (own,) = {view.lighting for view in dataset.views if view.own_light or view.held_out}
    varied = {view.lighting for view in training[1::2]}
    assert len(varied) == 4 and not any(len(each.surroundings.triangles) for each in varied)
    assert len(own.surroundings.triangles) and not len(dataset.lighting.surroundings.triangles)
    np.testing.assert_allclose(dataset.lighting.lights[0].axis, -dataset.key_light, atol=1e-5)
    assert len(list(dataset.folder.glob("lights/*"))) == 4 + 2
    assert dataset.filter_width == 2 and dataset.appearance.fur.strand_ids[-1] == 99


def test_own_light_views_are_the_same_with_and_without_varied_lights(model, tmp_path):
    plain = captured(shutil.copy(model, tmp_path / "plain.blend"), replace(VARIED, varied_lights=False))
    for view, expected in zip(captured(model).views, plain.views, strict=True):
        assert np.allclose(load_exr(view.image), load_exr(expected.image), atol=2e-3) == view.own_light
    with pytest.raises(PetError, match="made with --varied-lights"):
        captured(model, replace(VARIED, varied_lights=False))


def test_a_lamp_that_the_animal_carries_is_stored_where_it_was_in_each_view(model):
    light_probe.add_lamp("POINT", place=(2, 0, 2)).parent = bpy.data.objects["Rig"]
    dataset = captured(tiny_animal.save(model), replace(VARIED, varied_lights=False))
    for view in dataset.views:
        (lamp,) = (light for light in view.lighting.lights if light.kind == "point")
        expected = dataset.poses[view.pose].world_from_rig @ (2, 0, 2, 1)
        np.testing.assert_allclose(lamp.position, expected[:3], atol=1e-4)
    assert len({view.lighting for view in dataset.views}) > 1


def test_damaged_lights_and_appearance_are_named_and_made_again(model):
    whole = captured(model)
    for path in (whole.folder / "appearance.npz", *sorted(whole.folder.glob("lights/*"))[:2]):
        stored = path.read_bytes()
        path.write_bytes(stored[:100])
        with pytest.raises(PetError, match=f"{path.name} is damaged.*same capture again"):
            read_dataset(whole.folder)
        assert len(captured(model).views) == 9 and len(path.read_bytes()) == len(stored)


def test_a_dataset_of_version_1_is_resumed_and_extended_in_its_own_light(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(resume, "VERSION", 1)
        folder = captured(model, replace(VARIED, varied_lights=False)).folder
    (folder / "views" / "00001.json").unlink()
    assert len(captured(model).views) == 9
    dataset = captured(model, replace(VARIED, extend=True))
    assert len(dataset.views) == 18 and dataset.appearance is None and dataset.lighting is None
    assert all(view.own_light and view.lighting is None for view in dataset.views)
    assert {path.name for path in folder.iterdir()} == {"dataset.json", "animal.npz", "poses", "views"}


def test_another_camera_does_not_rebuild_the_bvh():
    tiny_animal.create(strands=100, actions=False)
    renderer, random, statuses = ViewRenderer(), np.random.default_rng(0), []
    bpy.app.handlers.render_stats.append(handler := lambda status: statuses.append(status))
    try:
        for index in range(3):
            camera = frame_animal(
                np.array([-np.ones(3), np.ones(3)]), 0, view_direction(index, 0), 16, random
            )
            renderer.render_exr(camera, (0, 0, 16, 16), 1, index)
            assert any("BVH" in status for status in statuses) == (index == 0)
            statuses.clear()
    finally:
        bpy.app.handlers.render_stats.remove(handler)
