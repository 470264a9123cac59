import bpy
import pytest
from quadrupeds import DOG_MAP, armature, track

from neuralpets_addon.motion.rig import stored_map
from neuralpets_addon.ui import motion, motion_operators, motion_settings


@pytest.fixture
def rig():
    rig, modules = armature(), (motion, motion_operators, motion_settings)
    for module in modules:
        module.register()
    yield rig
    for module in reversed(modules):
        module.unregister()


def test_the_list_is_edited_and_baked(rig):
    with pytest.raises(RuntimeError, match="nothing to do"):
        bpy.ops.neuralpets.bake_motion()
    bpy.context.scene.cursor.location = (1, 0.5, 0)
    for verb in ("jump", "sit", "go"):
        bpy.ops.neuralpets.add_order(verb=verb)
    bpy.ops.neuralpets.move_order(step=-1)
    rig.neuralpets_motion.active_order = 0
    bpy.ops.neuralpets.remove_order()
    assert [order.verb for order in rig.neuralpets_motion.orders] == ["go", "sit"]
    bpy.ops.neuralpets.bake_motion()
    root, hip = track(rig, "root0", "hindL0")[-1]
    assert root == pytest.approx((1, 0.5, 0), abs=0.05) and hip[2] < 0.2


def test_a_corrected_map_is_stored_and_used(rig):
    bpy.ops.neuralpets.detect_bone_map()
    assert stored_map(rig) == DOG_MAP and rig.neuralpets_motion.hind_left_last == "hindL3"
    rig.neuralpets_motion.tail_first = "tail1"
    rig.neuralpets_motion.neck_first = rig.neuralpets_motion.neck_last = ""
    bpy.ops.neuralpets.add_order(verb="idle")
    bpy.ops.neuralpets.bake_motion()
    bpy.context.scene.frame_set(40)
    turned = {bone.name for bone in rig.pose.bones if bone.rotation_quaternion.angle > 1e-3}
    assert "tail1" in turned and not turned & {"tail0", "neck0", "neck2"}


def test_every_command_of_the_panel_bakes_in_the_chosen_style_and_so_does_a_loop(rig):
    settings, bpy.context.scene.cursor.location = rig.neuralpets_motion, (1, 1, 0)
    settings.species, settings.crouch = "cat", 1.0
    bpy.ops.neuralpets.bake_loop(kind="trot")
    loop = rig.animation_data.action
    assert loop.name == "Pet Motion Trot" and loop["neuralpets_species"] == "cat" and loop.use_cyclic
    assert track(rig, "hindL0")[:, 0, 2].max() < 0.33
    for verb in ("crouch", "energy", "look", "turn", "back", "sniff", "shake", "stretch", "play"):
        bpy.ops.neuralpets.add_order(verb=verb)
        settings.orders[-1].seconds = settings.orders[-1].amount = 0.0
    with pytest.raises(RuntimeError, match="has no action"):
        bpy.ops.neuralpets.bake_motion()
    settings.orders[-1].clip = loop
    bpy.ops.neuralpets.bake_motion()
    root, hip = track(rig, "root0", "hindL0")[-1]
    assert root == pytest.approx((-0.35, -0.35, 0), abs=0.05) and hip[2] > 0.38
