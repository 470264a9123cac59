"""A pet shows what a render of the shot shows of its animal: its parts, its view layer, its instances."""

import bpy
import numpy as np
import pytest
import tiny_animal
from production_scenes import (
    add_driver,
    add_instance,
    cycles,
    gather,
    instant_pet,
    key,
    overlap,
    shot_pictures,
)

from neuralpets import api
from neuralpets.pipeline.composite import composite
from neuralpets_addon.scene.cycles import load_exr
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.scene.skin import read_skeleton, read_skin


def dressed(fur="curves"):
    """With a hat that is large enough to count in a picture."""
    rig = tiny_animal.create(fur)
    tiny_animal.add_ball("Hat", 0.25, (0, 0, 1.15), parent=rig)
    return rig, bpy.data.objects


@pytest.fixture(scope="module")
def pets(tmp_path_factory):
    made = {}
    for fur in ("curves", "particles"):
        dressed(fur)
        made[fur] = instant_pet(tmp_path_factory.mktemp(fur))[0]
    return made


def assert_follows_cycles(pet, folder, frames=(3,), least=0.9):
    """Returns the warnings."""
    pictures, warnings = shot_pictures(pet, folder, frames)
    for frame, picture in zip(frames, pictures, strict=True):
        assert overlap(picture, cycles(frame)) > least, frame
    return warnings


def test_keyed_and_driven_switches_hide_parts_frame_by_frame(pets, tmp_path):
    rig, objects = dressed()
    key(objects["Hat"], "hide_render", {1: False, 2: True, 3: False})
    key(objects["Body"], "visible_camera", {1: True, 4: False})
    rig["bald"] = 0
    key(rig, '["bald"]', {1: 0, 2: 0, 3: 1, 4: 0})
    add_driver(objects["Fur"], "hide_render", rig, "bald")
    for obj in (objects[name] for name in ("Body", "Nose", "Hat")):
        key(obj, "hide_render", {4: False, 5: True})
    key(rig, '["bald"]', {5: 1})
    assert not assert_follows_cycles(pets["curves"], tmp_path, (1, 2, 3, 4, 5), 0.88)
    assert not cycles(5)[..., 3].any()


def test_particle_hair_and_deformers_follow_their_render_switches(pets, tmp_path):
    _, objects = dressed("particles")
    body = objects["Body"]
    key(body, 'modifiers["Fur"].show_render', {1: True, 2: False})
    key(body, 'modifiers["Armature"].show_viewport', {1: False})
    body.modifiers.new("Swell", "DISPLACE").strength = 0.3
    key(body, 'modifiers["Swell"].show_render', {1: False, 3: True})
    set_known(body.modifiers.new("Proxy", "DECIMATE"), ratio=0.1, show_render=False)
    key(body, "hide_viewport", {1: True})
    assert not assert_follows_cycles(pets["particles"], tmp_path, (1, 2, 3))


def test_the_view_layer_that_shows_the_animal_is_used(pets, tmp_path):
    rig, _ = dressed()
    scene = bpy.context.scene
    gather("Animal", rig, *rig.children_recursive)
    truth = cycles(3)
    for name in ("Mask", "Unused", "Animal"):
        scene.view_layers.new(name)
    scene.view_layers[0].layer_collection.children["Animal"].exclude = True
    scene.view_layers["Mask"].layer_collection.children["Animal"].holdout = True
    scene.view_layers["Unused"].use = False
    scene.view_layers["Animal"].layer_collection.children["Animal"].collection.hide_viewport = True
    (picture,), warnings = shot_pictures(pets["curves"], tmp_path, [3])
    assert overlap(picture, truth) > 0.9 and not warnings


def test_an_animal_that_no_render_shows_is_named(pets, tmp_path):
    rig, _ = dressed()
    gather("Animal", rig, *rig.children_recursive)
    bpy.context.view_layer.layer_collection.children["Animal"].holdout = True
    (picture,), warnings = shot_pictures(pets["curves"], tmp_path, [3])
    assert not picture.any() and 'No render shows the animal of "Rig"' in warnings[0]


def test_the_camera_clips_at_both_ends(pets, tmp_path):
    dressed()
    lens, whole = bpy.context.scene.camera.data, cycles(1)
    key(lens, "clip_end", {1: 3.4, 2: 1, 3: 100})
    key(lens, "clip_start", {2: 0.1, 3: 3.7})
    assert_follows_cycles(pets["curves"], tmp_path, (1, 2, 3), 0.75)
    assert max(overlap(cycles(frame), whole) for frame in (1, 3)) < 0.75


def test_what_the_pet_lacks_or_cannot_follow_is_named(pets, tmp_path):
    rig, objects = dressed()
    tiny_animal.add_ball("Collar", 0.1, parent=rig)
    tiny_animal.add_ball("Cage", 1, parent=rig, hide_render=True)
    tiny_animal.add_ball("Matte", 0.1, (2, 2, 2), is_holdout=True)
    objects["Hat"].modifiers.new("Feathers", "PARTICLE_SYSTEM").particle_system.settings.type = "HAIR"
    objects["Nose"].modifiers.new("Twin", "ARRAY")
    key(objects["Nose"], 'modifiers["Twin"].show_render', {1: False, 2: True})
    warnings = shot_pictures(pets["curves"], tmp_path, [1, 2])[1]
    names = ('"Matte"', '"Collar"', '"Feathers"', '"Twin"')
    assert len(warnings) == 4 and all(name in text for name, text in zip(names, warnings, strict=True))


def test_a_pet_without_strands_names_the_part_that_it_cannot_hide(tmp_path):
    rig, objects = dressed()
    skeleton, parts, reports = read_skeleton(rig), read_skin(rig).parts, []
    key(objects["Hat"], "hide_render", {1: False, 2: True})
    with api.Shot(tiny_animal.save(tmp_path / "shot.blend"), skeleton, parts, report=reports.append) as shot:
        assert shot.read(1).is_visible and not [each for each in reports if each.warning]
        assert shot.read(2).pose.hidden is None and '"Hat" is hidden' in reports[-1].warning


def herd(count, in_scene=True):
    rig, _ = dressed()
    animal = gather("Animal", rig, *rig.children_recursive)
    if not in_scene:
        bpy.context.scene.collection.children.unlink(animal)
    else:
        bpy.context.view_layer.layer_collection.children["Animal"].exclude = True
    random = np.random.default_rng(0)
    places = random.uniform((-2, -1, -0.4), (0.5, 1.5, 0.8), (count, 3))
    return animal, [
        add_instance(animal, location=place, rotation_euler=(0, 0, index), scale=(0.3,) * 3)
        for index, place in enumerate(places)
    ]


def test_a_herd_of_fifty_is_drawn_by_one_pet(pets, tmp_path):
    _, placed = herd(50, in_scene=False)
    placed[0].scale.x *= -1
    placed[1].hide_viewport = True
    placed[2].hide_set(True)
    for each in placed[10:]:
        key(each, "hide_render", {1: False, 2: True})
    assert not assert_follows_cycles(pets["curves"], tmp_path, (1, 2), 0.86)


def test_nested_and_node_instances_and_the_animal_itself(pets, tmp_path):
    animal, (inner, _) = herd(2)
    bpy.context.view_layer.layer_collection.children["Animal"].exclude = False
    animal.instance_offset = (0.3, 0, 0)
    bpy.data.objects["Rig"].scale = (0.6,) * 3
    inner.scale = (1, 1, 1)
    add_instance(gather("Pair", inner), location=(0.5, 0.8, 0.3))
    tree = tiny_animal.geometry_nodes("Scatter", "GeometryNodeCollectionInfo")
    tree.links.remove(tree.nodes["Scatter"].inputs[0].links[0])
    tree.nodes["Scatter"].inputs[0].default_value = animal
    field = tiny_animal.add_object("Field", bpy.data.meshes.new("Field"), location=(0, -0.7, 0.7))
    field.modifiers.new("Scatter", "NODES").node_group = tree
    assert not assert_follows_cycles(pets["curves"], tmp_path, least=0.88)


def test_a_linked_animal_with_a_proxy_switch_is_drawn_in_instances_and_particles(pets, tmp_path):
    rig, objects = dressed()
    gather("Animal", rig, *rig.children_recursive)
    rig["proxy"] = 1
    add_driver(objects["Body"], "hide_viewport", rig, "proxy")
    key(objects["Hat"], "hide_render", {1: False, 3: True})
    library = tiny_animal.save(tmp_path / "library.blend")
    bpy.data.batch_remove([bpy.data.collections["Animal"], rig, *rig.children_recursive])
    with bpy.data.libraries.load(str(library), link=True) as (_, linked):
        linked.collections = ["Animal"]
    add_instance(linked.collections[0], location=(0, -0.5, 0.7), scale=(0.5,) * 3)
    bpy.ops.mesh.primitive_plane_add(size=1.5)
    field = bpy.context.object
    field.show_instancer_for_render = False
    settings = field.modifiers.new("Herd", "PARTICLE_SYSTEM").particle_system.settings
    set_known(settings, type="HAIR", count=3, hair_length=1, particle_size=0.4, render_type="COLLECTION")
    set_known(settings, instance_collection=linked.collections[0], use_whole_collection=True)
    assert not assert_follows_cycles(pets["curves"], tmp_path, (1, 3), 0.86)


def test_a_moving_instance_has_motion_blur(pets, tmp_path):
    _, (placed,) = herd(1)
    placed.scale = (0.6,) * 3
    key(placed, "location", {2: (0, -1, 0), 4: (0, 1, 0)})
    set_known(bpy.context.scene.render, use_motion_blur=True, motion_blur_shutter=0.5)
    assert_follows_cycles(pets["curves"], tmp_path, least=0.85)


def test_composite_replaces_instances_and_keeps_keyed_parts_hidden(pets, tmp_path):
    _, placed = herd(3)
    for each in placed:
        each.scale = (0.6,) * 3
    key(bpy.data.objects["Hat"], "visible_camera", {1: True, 2: False})
    truths = [cycles(frame) for frame in (1, 2)]
    api.save_pet(pets["curves"], tmp_path / "a.pet")
    bpy.data.materials["Hat"].node_tree.nodes["Principled BSDF"].inputs[0].default_value = (0, 1, 0, 1)
    shot = tiny_animal.save(tmp_path / "shot.blend")
    paths = composite(
        shot, [(tmp_path / "a.pet", None)], f"{tmp_path}/", frames=[1, 2], exr=True, shadow="body"
    )
    for path, truth in zip(paths, truths, strict=True):
        picture = load_exr(path)
        assert overlap(picture, truth) > 0.85
        assert (picture[..., 1] - picture[..., 0]).max() < 0.1  # the scene's own hat is green
