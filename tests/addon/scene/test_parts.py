"""What belongs to the animal."""

import bpy
import numpy as np
import pytest
import tiny_animal
from production_scenes import add_driver, add_instance, gather, key

from neuralpets_addon.capture.fog import remove_fog
from neuralpets_addon.capture.pose_plan import action_poses, choose_poses
from neuralpets_addon.capture.posing import RigPoser, choose_actions
from neuralpets_addon.capture.turntable import Turntable
from neuralpets_addon.capture.whole_animal import show_whole_animal
from neuralpets_addon.scene.model import find_armature
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.scene.parts import props, skin_objects
from neuralpets_addon.scene.pose import PoseReader
from neuralpets_addon.scene.skin import read_skeleton, read_skin
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.progress import ignore_progress


def names(objects):
    return [obj.name for obj in objects]


def held(name, rig, *bones, kind="CHILD_OF"):
    ball = tiny_animal.add_ball(name, 0.05)
    for bone in bones:
        set_known(ball.constraints.new(kind), name=bone, target=rig, subtarget=bone)
    return ball


def fog_box(name, **properties):
    box = tiny_animal.add_ball(name, 5, **properties)
    tree = box.material_slots[0].material.node_tree
    tree.nodes.remove(tree.nodes["Principled BSDF"])
    tree.links.new(
        tree.nodes.new("ShaderNodeVolumeScatter").outputs[0], tree.nodes["Material Output"].inputs[1]
    )
    return box


@pytest.mark.parametrize("frame", [1, 20])
def test_a_prop_is_no_part_whether_or_not_it_is_held_now(frame):
    rig = tiny_animal.create(fur="none")
    ball = held("Ball", rig, "Head")
    key(ball, 'constraints["Head"].influence', {9: 0, 10: 1})
    tiny_animal.add_ball("Seam", 0.01, parent=ball)
    key(
        held("Stick", rig, "Head", kind="COPY_TRANSFORMS"),
        'constraints["Head"].enabled',
        {1: True, 10: False},
    )
    held("Unused", rig, "Head").constraints[0].influence = 0
    held("Blob shadow", rig, "Spine", kind="COPY_LOCATION").constraints[0].use_z = False
    held("Bell", rig, "Head")
    hat = held("Hat", rig, "Head", "Spine")
    key(hat, 'constraints["Head"].influence', {1: 1, 10: 0})
    key(hat, 'constraints["Spine"].influence', {1: 0, 10: 1})
    bpy.context.scene.frame_set(frame)
    assert names(skin_objects(rig)) == ["Bell", "Body", "Hat", "Nose"]
    assert names(props(rig)) == ["Ball", "Stick"]


def test_helpers_that_ride_on_the_rig_stay_out_of_the_pet_and_its_views():
    rig = tiny_animal.create(fur="none")
    bpy.context.scene.camera.parent = rig
    helpers = [
        tiny_animal.add_ball("Catcher", 3, parent=rig, is_shadow_catcher=True),
        tiny_animal.add_ball("Blocker", 3, parent=rig, visible_camera=False),
        tiny_animal.add_ball("Matte", 3, parent=rig, is_holdout=True),
        tiny_animal.add_ball("Backdrop", 3, parent=bpy.context.scene.camera),
        fog_box("Dust", parent=rig),
    ]
    assert names(skin_objects(rig)) == ["Body", "Nose"]
    Turntable(rig, None, ignore_progress)
    assert names(skin_objects(rig)) == ["Body", "Nose"]
    assert not any(obj.visible_camera for obj in helpers)


def test_fur_keeps_its_hidden_skin_when_only_rigid_parts_are_rendered():
    rig = tiny_animal.create()
    bpy.data.objects["Body"].hide_render = True
    assert names(skin_objects(rig)) == ["Body", "Nose"]


@pytest.mark.parametrize("attachment", ["parent", "root bone"])
def test_parts_on_a_child_armature_belong(attachment):
    rig = tiny_animal.create(fur="none")
    child = bpy.context.view_layer.objects.active = tiny_animal.add_object(
        "Jaw", bpy.data.armatures.new("Jaw")
    )
    bpy.ops.object.mode_set(mode="EDIT")
    child.data.edit_bones.new("Tongue").tail = (0, 1, 0)
    bpy.ops.object.mode_set(mode="OBJECT")
    if attachment == "parent":
        set_known(child, parent=rig, parent_type="BONE", parent_bone="Head")
    else:
        set_known(child.pose.bones[0].constraints.new("COPY_TRANSFORMS"), target=rig, subtarget="Head")
    tongue = tiny_animal.add_ball("Tongue", 0.05)
    tongue.modifiers.new("Armature", "ARMATURE").object = child
    skin = read_skin(find_armature())
    assert names(skin.parts) == ["Body", "Nose", "Tongue"]
    assert read_skeleton(rig).names[skin.bone_indices[-1, 0]] == "Head"


def test_a_conversion_takes_every_part_that_is_ever_rendered_and_no_proxy():
    rig = tiny_animal.create(fur="none")
    body = bpy.data.objects["Body"]
    rig["proxy"], rig["calm"] = 1, 1
    key(rig, '["calm"]', {1: 1, 3: 1, 4: 0})
    key(tiny_animal.add_ball("Tongue", 0.05, parent=rig), "hide_render", {1: True, 90: False})
    add_driver(tiny_animal.add_ball("Teeth", 0.05, parent=rig), "hide_render", rig, "calm")
    add_driver(tiny_animal.add_ball("Proxy", 0.5, parent=rig), "hide_render", rig, "proxy")
    add_driver(body, "hide_viewport", rig, "proxy")
    add_driver(body, 'modifiers["Armature"].show_viewport', rig, "missing")
    body.modifiers["Armature"].show_viewport = False
    set_known(body.modifiers.new("Headless", "MASK"), vertex_group="Head", show_render=False)
    set_known(body.modifiers.new("Twin", "ARRAY"), show_viewport=False)
    bpy.context.scene.frame_set(1)
    show_whole_animal(rig, ignore_progress)
    bpy.context.scene.frame_set(2)
    skin = read_skin(rig)
    assert names(skin.parts) == ["Body", "Nose", "Teeth", "Tongue"]
    assert skin.parts[0].vertex_count == 2 * len(body.data.vertices)
    posed = PoseReader(rig, read_skeleton(rig), skin.parts).read().vertices
    assert np.abs(posed - skin.vertices)[: len(body.data.vertices)].max() > 0.1


def test_an_animal_that_only_an_instance_shows_is_converted_once():
    rig = tiny_animal.create(fur="none")
    placed = add_instance(gather("Animal", rig, *rig.children))
    bpy.context.view_layer.layer_collection.children["Animal"].exclude = True
    show_whole_animal(rig, ignore_progress)
    assert names(read_skin(rig).parts) == ["Body", "Nose"] and placed.hide_render


def test_a_viewport_with_its_armature_modifier_off_says_so():
    rig, reports = tiny_animal.create(fur="none"), []
    reader = PoseReader(rig, read_skeleton(rig), read_skin(rig).parts, reports.append)
    bpy.data.objects["Body"].modifiers["Armature"].show_viewport = False
    assert reader.read().vertices is None and '"Armature" of "Body" is disabled' in reports[0].warning


@pytest.mark.parametrize("through", ["shape key", "custom property"])
def test_a_blink_in_an_action_of_its_own_is_among_the_poses(through):
    rig = tiny_animal.create(fur="none")
    nose = bpy.data.objects["Nose"]
    nose.shape_key_add(name="Basis")
    nose.shape_key_add(name="Blink").data[0].co.x += 0.002
    keys = nose.data.shape_keys
    if through == "shape key":
        key(keys, 'key_blocks["Blink"].value', {1: 0, 7: 1, 9: 0})
    else:
        rig.animation_data.action = None
        key(rig, '["blink"]', {1: 0.0, 7: 1.0, 9: 0.0})
        add_driver(keys, 'key_blocks["Blink"].value', rig, "blink")
    actions, poser, skin = choose_actions(rig, None), RigPoser(rig), read_skin(rig)
    reader = PoseReader(rig, read_skeleton(rig), skin.parts)

    def evaluate(recipe):
        poser.apply(recipe)
        return reader.read()

    def blink(recipe):
        evaluate(recipe)
        return keys.key_blocks["Blink"].value

    measure, random = ShapeMeasure(skin.vertices, skin.triangles), np.random.default_rng(0)
    recipes = choose_poses(rig, action_poses(actions, 4), evaluate, measure, (), 4, random, ignore_progress)
    assert [blink(recipe) for recipe in recipes] == [0, 1, 0, 1]


def test_fog_is_removed_and_named():
    tiny_animal.create(fur="none")
    box, tree, reports = fog_box("Mist"), bpy.context.scene.world.node_tree, []
    volume = tree.nodes["World Output"].inputs["Volume"]
    tree.links.new(tree.nodes.new("ShaderNodeVolumePrincipled").outputs[0], volume)
    remove_fog(reports.append)
    assert box.hide_render and not volume.is_linked
    assert 'the world "Sky", "Mist"' in reports[0].warning
