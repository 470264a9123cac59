import bpy
import pytest
import tiny_animal

from neuralpets_addon import versions


def test_an_action_made_for_another_object_moves_the_bones():
    rig = tiny_animal.create(fur="none")
    twin = tiny_animal.add_object("Twin", rig.data)
    bpy.context.view_layer.update()
    twin.pose.bones["Head"].rotation_mode = "XYZ"
    versions.assign_action(twin, bpy.data.actions["Look"])
    bpy.context.scene.frame_set(5)
    assert twin.pose.bones["Head"].rotation_euler.z == pytest.approx(-0.7)


def test_curves_are_made_once_and_grouped():
    rig = tiny_animal.create(fur="none", actions=False)
    action = versions.new_action(rig, "Hop")
    curve = versions.ensure_fcurve(rig, "location", 2, "Root")
    assert versions.ensure_fcurve(rig, "location", 2) == curve
    assert versions.action_fcurves(action, versions.assigned_slot(rig)) == [curve]
    assert curve.group.name == "Root"
