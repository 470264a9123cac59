"""Instances and keyed parts of a pet in the viewport."""

import bpy
import numpy as np
import pytest
from light_probe import strand_pet
from live_session import camera_view, centre_of, drawn, settled
from production_scenes import add_instance, gather, key

from neuralpets_addon.live import binding
from neuralpets_addon.live.overlay import overlay


@pytest.fixture
def rig_with_strands(bound, tmp_path):
    pytest.importorskip("neuralpets.api").save_pet(strand_pet(bound), tmp_path / "strands.pet")
    binding.bind(bound, tmp_path / "strands.pet")
    return bound


def test_each_instance_is_drawn_where_it_stands_and_only_a_moved_one_again(rig_with_strands):
    rig, view = rig_with_strands, camera_view()
    alone = drawn(view)[..., 3]
    animal = gather("Animal", rig, *rig.children_recursive)
    first, second = add_instance(animal), add_instance(animal, location=(0, 0, 30))
    bpy.context.view_layer.layer_collection.children["Animal"].exclude = True
    np.testing.assert_allclose(drawn(view)[..., 3], alone, atol=0.02)
    assert bpy.data.objects["Body"].display_type == "BOUNDS"
    before = {feed.shown for feed in settled(view)}
    second.location.z = 40
    assert len(before) == 2 and len(before & {feed.shown for feed in settled(view)}) == 1
    first.location.z = 0.3
    assert centre_of(drawn(view)[..., 3])[1] < centre_of(alone)[1] - 10
    overlay.show_source()
    assert bpy.data.objects["Body"].display_type == "TEXTURED"


def test_keyed_fur_comes_and_goes(rig_with_strands):
    key(bpy.data.objects["Fur"], "hide_render", {1: False, 9: True})  # the walk repeats at frame 9
    areas = []
    for frame in (1, 9):
        bpy.context.scene.frame_set(frame)
        areas.append(drawn(camera_view())[..., 3].sum())
    assert 0.5 * areas[0] < areas[1] < 0.92 * areas[0]
