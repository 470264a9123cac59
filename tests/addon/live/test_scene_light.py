"""The scene's light on a pet in the viewport."""

import bpy
import numpy as np
import pytest
import tiny_animal
from light_probe import add_lamp, strand_pet
from live_session import camera_view, settled, wait_for

from neuralpets_addon.live import binding
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.live.panoramas import panoramas


@pytest.fixture
def lit(bound, tmp_path):
    """The armature, with a pet that follows the light."""
    save_pet = pytest.importorskip("neuralpets.api").save_pet
    save_pet(strand_pet(bound), tmp_path / "strands.pet")
    binding.bind(bound, tmp_path / "strands.pet")
    return bound


def shown(rig):
    (feed,) = (
        feed for feed in settled(camera_view()) if feed in overlay.feeds_of(overlay.pets[rig.session_uid])
    )
    assert not feed.problem
    return feed.shown


def colour(rig):
    rgba = shown(rig).pictures[0].rgba
    return rgba[..., :3].sum(axis=(0, 1)) / rgba[..., 3].sum()


def test_lamps_worlds_and_objects_redraw_the_pet_and_nothing_else_does(lit):
    first, own = shown(lit), colour(lit)
    tiny_animal.add_object("Empty")
    assert shown(lit) is first

    lamp = add_lamp("POINT", (2, -1, 2), color=(0, 0, 1), energy=900)
    near = colour(lit)
    assert near[2] > 2 * own[2] and near[0] == pytest.approx(own[0], rel=0.02)
    lamp.location = (4, -2, 4)
    assert own[2] < colour(lit)[2] < 0.7 * near[2]
    bpy.data.objects.remove(lamp)

    bpy.ops.mesh.primitive_plane_add(size=30, location=(0, 0, 1.5))
    roof = bpy.context.object
    assert colour(lit)[0] < 0.6 * own[0]
    overlay.stream.stop()  # a new backend is sent the surroundings again
    assert colour(lit)[0] < 0.6 * own[0]
    roof.location.x = 1000
    np.testing.assert_allclose(colour(lit), own, rtol=0.02)

    bpy.context.scene.world.node_tree.nodes["Background"].inputs["Color"].default_value = (0, 9, 0, 1)
    assert colour(lit)[1] > 2 * own[1]
    lit.neuralpets.lighting = "captured"
    np.testing.assert_allclose(colour(lit), own, rtol=0.02)


def test_another_pet_casts_its_shadow(lit):
    own = colour(lit)
    twin = lit.copy()
    bpy.context.scene.collection.objects.link(twin)
    for child in lit.children:
        copy = child.copy()
        bpy.context.scene.collection.objects.link(copy)
        copy.parent = twin
        for modifier in copy.modifiers:
            modifier.object = twin
    sun = next(obj for obj in bpy.data.objects if obj.type == "LIGHT")
    twin.scale, twin.location = (6, 6, 6), sun.matrix_world.col[2].xyz * 12
    twin.location.z -= 3
    shaded = colour(lit)
    assert not any(child.visible_get() for child in twin.children)
    assert shaded[0] < 0.8 * own[0]


def test_a_sky_texture_is_rendered_in_the_background(lit):
    own, tree = colour(lit), bpy.context.scene.world.node_tree
    tree.links.new(tree.nodes.new("ShaderNodeTexSky").outputs[0], tree.nodes["Background"].inputs["Color"])
    renders = []
    bpy.app.handlers.render_init.append(lambda *_: renders.append(True))
    overlay.request_frames("test", [camera_view()])
    assert panoramas.is_busy
    wait_for(lambda: not panoramas.is_busy)
    bpy.app.handlers.render_init.pop()
    assert colour(lit)[0] > 2 * own[0]
    assert not renders and not overlay.pets[lit.session_uid].light_warnings


def test_a_warning_shows_until_its_cause_is_gone(lit):
    lamp = add_lamp("AREA", energy=-5)
    shown(lit)
    pet = overlay.pets[lit.session_uid]
    assert len(pet.light_warnings) == 1 and '"Area" has negative light' in pet.light_warnings[0]
    lamp.data.energy = 5
    shown(lit)
    assert not pet.light_warnings
