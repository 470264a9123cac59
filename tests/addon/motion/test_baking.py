import bpy
import numpy as np
import pytest
from mathutils import Matrix
from quadrupeds import armature, track

from neuralpets_addon import versions
from neuralpets_addon.motion.animate import MotionSettings, baking
from neuralpets_core.errors import PetError
from neuralpets_core.motion.commands import parse_orders

TOPS = ("frontL0", "frontR0", "hindL0", "hindR0")
PAWS = ("frontL3", "frontR3", "hindL3", "hindR3")


def bake(rig, commands, **settings):
    bpy.context.view_layer.update()
    list(baking(rig, parse_orders(commands), MotionSettings(**settings)))
    return track(rig, *TOPS).mean(axis=1)


def box(name, centre, half):
    bpy.ops.mesh.primitive_cube_add(location=centre, scale=half)
    bpy.context.object.name = name
    return bpy.context.object


@pytest.mark.parametrize("mode", ["XYZ", "ZXY", "AXIS_ANGLE"])
def test_rotation_modes_object_transforms_and_old_poses_change_nothing(mode):
    rig = armature()
    bake(rig, "go to 0 1")
    expected = track(rig, *PAWS, "neck2", "tail2")
    rig = armature()
    placement = Matrix.LocRotScale((1, 2, 3), Matrix.Rotation(2.0, 3, "X"), (100, 100, 100))
    rig.data.transform(placement.inverted())
    rig.matrix_world = placement
    for bone in rig.pose.bones:
        bone.rotation_mode = mode
        bone.matrix_basis = Matrix.Rotation(0.4, 4, "X")
    bake(rig, "go to 0 1")
    assert track(rig, *PAWS, "neck2", "tail2") == pytest.approx(expected, abs=3e-3)


def test_the_old_action_is_kept_and_stopping_changes_nothing():
    rig = armature()
    rig.pose.bones["tail0"].keyframe_insert("rotation_quaternion")
    old = rig.animation_data.action
    steps = baking(rig, parse_orders("sit"), MotionSettings())
    next(progress for progress in steps if progress.stage == "Baking")
    steps.close()
    assert list(bpy.data.actions) == [old] and bpy.context.scene.frame_end == 250
    bake(rig, "sit 0", action=old.name)
    assert rig.animation_data.action != old and old.use_fake_user and len(versions.action_fcurves(old)) == 4
    assert rig.animation_data.action.frame_range[1] == bpy.context.scene.frame_end


def test_ik_handles_and_copied_controls_are_keyed():
    def add_controls(bones):
        for name, source in (("foot", "hindL3"), ("roll", "hindL3"), ("wag", "tail0")):
            bone, twin = bones.new(name), bones[source]
            bone.head, bone.tail, bone.use_deform = twin.head, twin.tail, False
            bone.parent = bones[{"foot": "root0", "roll": "foot", "wag": "spine0"}[name]]

    rig = armature()
    bake(rig, "go to 1 0")
    expected = track(rig, "hindL3", "tail2")
    rig = armature(extra=add_controls)
    reach, copy = (
        rig.pose.bones["hindL2"].constraints.new("IK"),
        rig.pose.bones["tail0"].constraints.new("COPY_TRANSFORMS"),
    )
    reach.target, reach.subtarget, reach.chain_count, copy.target, copy.subtarget = rig, "roll", 3, rig, "wag"
    bake(rig, "go to 1 0")
    assert track(rig, "foot", "tail2") == pytest.approx(expected, abs=3e-3)
    assert track(rig, "hindL3", "tail2") == pytest.approx(expected, abs=3e-3)
    assert reach.influence == copy.influence == 1


def test_it_goes_round_a_wall_and_under_a_table():
    rig = armature()
    box("Wall", (1.5, 0, 0.5), (0.05, 1, 0.5))
    box("Table", (3, 0, 1.0), (0.6, 0.6, 0.03))
    path = bake(rig, "go to 3 0 trot")
    assert np.abs(path[np.abs(path[:, 0] - 1.5) < 0.15, 1]).min() > 1.15
    assert path[-1] == pytest.approx((3, 0, 0.4), abs=0.05)
    assert np.abs(bake(rig, "go to 3 0 trot", ignore=["wall"])[:, 1]).max() < 0.05


def test_feet_keep_to_uneven_ground():
    def height(x, y):
        return 0.25 * np.sin(x) + 0.15 * y + 0.03 * np.sin(5 * x) * np.cos(4 * y)

    rig = armature()
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=100, y_subdivisions=100, size=8)
    for vertex in bpy.context.object.data.vertices:
        vertex.co.z = height(*vertex.co[:2])
    assert bake(rig, "go to 3 1")[-1, :2] == pytest.approx((3, 1), abs=0.05)
    paws = track(rig, *PAWS)
    above = paws[..., 2] - height(paws[..., 0], paws[..., 1])
    assert above.min() > 0 and np.percentile(above, 40, axis=0).max() < 0.04


def test_unreachable_goals_name_the_cause():
    rig = armature()
    box("Floor", (0, 0, -0.1), (3, 3, 0.1))
    box("Shed", (2, 0, 1), (0.6, 0.6, 1))
    box("Ball", (-1, 0, 0.1), (0.1, 0.1, 0.1))
    for commands, cause in (
        ("go to 2 0", '"Shed" is in the way'),
        ("go to -6 0", "there is no ground"),
        ("go to Bal", 'no object named "Bal".*"Ball"'),
        ("follow Dog", "the animal itself"),
    ):
        with pytest.raises(PetError, match=cause):
            bake(rig, commands)
    assert not bpy.data.actions and len(bpy.data.scenes) == 1


def test_it_circles_an_object_and_round_what_blocks_the_circle():
    rig = armature()
    box("Tree", (2, 0, 1), (0.2, 0.2, 1))
    box("Rock", (3.4, 0, 0.5), (0.4, 0.4, 0.5))
    path = bake(rig, "circle Tree trot")[:, :2]
    assert np.ptp(np.unwrap(np.arctan2(path[:, 1], path[:, 0] - 2))) > 6
    assert np.abs(path - (3.4, 0)).max(axis=1).min() > 0.5


def test_it_follows_a_bevelled_curve_and_a_moving_object():
    rig = armature()
    bpy.ops.curve.primitive_bezier_circle_add(radius=1, location=(1, 0, 0))
    bpy.context.object.name, bpy.context.object.data.bevel_depth = "Ring", 0.2
    path = bake(rig, "follow Ring trot")[:, :2]
    assert np.abs(np.linalg.norm(path - (1, 0), axis=1) - 1).mean() < 0.04 and path[:, 0].max() > 1.9
    owner = box("Owner", (0, 2, 0.9), (0.2, 0.2, 0.9))
    owner.keyframe_insert("location", frame=1)
    owner.location.x = -4
    owner.keyframe_insert("location", frame=100)
    assert 0.6 < np.linalg.norm(bake(rig, "follow Owner", ignore=["Ring"])[-1, :2] - (-4, 2)) < 1.4
