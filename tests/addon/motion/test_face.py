import bpy
import numpy as np
import pytest
from quadrupeds import armature, dog_chains

from neuralpets_addon.motion.animate import MotionSettings, baking
from neuralpets_core.motion.commands import parse_orders

FACE = [
    ("Jaw", "neck2", [(0.42, 0, 0.58), (0.52, 0, 0.56)]),
    ("UpperLid", "neck2", [(0.45, 0.03, 0.63), (0.47, 0.03, 0.64)]),
    ("LowerLid", "neck2", [(0.45, 0.03, 0.63), (0.47, 0.03, 0.62)]),
]


def bake(rig, commands, **settings):
    list(baking(rig, parse_orders(commands), MotionSettings(**settings)))


def sample(read):
    scene = bpy.context.scene
    return np.array([(scene.frame_set(frame), read())[1] for frame in range(1, scene.frame_end + 1)])


def tips(rig, *names):
    """(T, N, 3) in the rest pose's axes, with the head's own motion taken out."""
    bones, head = rig.pose.bones, rig.pose.bones["neck2"]
    return sample(
        lambda: [head.bone.matrix_local @ head.matrix.inverted() @ bones[name].tail for name in names]
    )


def test_a_yawn_opens_the_jaw_closes_the_upper_lid_and_lays_the_ears_back():
    rig = armature(dog_chains() + FACE)
    bake(rig, "stretch")
    moves = tips(rig, "Jaw0", "UpperLid0", "LowerLid0", "earL0", "earR0")
    jaw, upper, lower, *ears = (moves - moves[0])[moves[:, 0, 2].argmin()]
    assert (
        jaw[2] < -0.04
        and upper[2] < -0.012
        and np.abs(lower).max() < 1e-5
        and max(ear[0] for ear in ears) < -0.01
    )


def test_the_pose_of_the_face_is_kept_over_bakes_and_the_face_can_be_left_still():
    rig = armature(dog_chains() + FACE)
    rig.pose.bones["Jaw0"].rotation_quaternion = (0.995, 0.0999, 0, 0)
    posed = rig.pose.bones["Jaw0"].rotation_quaternion.copy()
    bake(rig, "stretch", face=False)
    assert np.ptp(tips(rig, "Jaw0", "earL0"), axis=0).max() < 1e-5
    for _ in range(2):
        bpy.context.scene.frame_set(35)  # in the yawn
        bake(rig, "stretch")
        assert rig.pose.bones["Jaw0"].rotation_quaternion[:] == pytest.approx(posed[:], abs=1e-3)


def test_blink_shape_keys_are_keyed_unless_the_user_animates_them():
    rig = armature()
    bones, skin = rig.data.bones[1:], bpy.data.objects.new("Skin", bpy.data.meshes.new("Skin"))
    bpy.context.scene.collection.objects.link(skin)
    corners = [point for b in bones for point in (b.head_local, b.tail_local, b.tail_local * 1.01)]
    skin.data.from_pydata(corners, [], np.arange(len(corners)).reshape(-1, 3).tolist())
    for index, bone in enumerate(bones):
        skin.vertex_groups.new(name=bone.name).add(range(3 * index, 3 * index + 3), 1.0, "REPLACE")
    skin.modifiers.new("Armature", "ARMATURE").object = rig
    keys = [skin.shape_key_add(name=name) for name in ("Basis", "eyeBlinkLeft", "Eye_Closed.R", "Smile")][1:]
    for key in keys:
        key.value = 0.0
    for _ in range(2):
        bake(rig, "idle 1.5", use_scene=False)
        assert sample(lambda: [key.value for key in keys]).max(axis=0) == pytest.approx((1, 1, 0), abs=0.05)
    skin.data.shape_keys.animation_data_clear()
    keys[2].keyframe_insert("value")
    own = skin.data.shape_keys.animation_data.action
    bake(rig, "idle 1.5", use_scene=False)
    assert skin.data.shape_keys.animation_data.action == own
