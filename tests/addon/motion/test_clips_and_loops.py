import bpy
import numpy as np
import pytest
from quadrupeds import armature, track

from neuralpets_addon import versions
from neuralpets_addon.motion.animate import SPEED_PROPERTY, MotionSettings, baking, baking_loop
from neuralpets_core.errors import PetError
from neuralpets_core.motion.commands import parse_orders


def bake(rig, commands, **settings):
    list(baking(rig, parse_orders(commands), MotionSettings(**settings)))


def with_clip(travel):
    """Its action "Pounce" moves the hips forward and curls the tail, with a switch keyed too."""
    rig = armature()
    hips, tail = rig.pose.bones["spine0"], rig.pose.bones["tail1"]
    tail.rotation_mode = "XYZ"
    for frame, hips.location.y, tail.rotation_euler.x, tail["fluff"] in (
        (1, 0, 0.3, 0.0),
        (25, travel, 1.5, 1.0),
    ):
        hips.keyframe_insert("location", frame=frame)
        tail.keyframe_insert("rotation_euler", frame=frame)
        tail.keyframe_insert('["fluff"]', frame=frame)
    rig.animation_data.action.name, bpy.context.scene.frame_end = "Pounce", 25
    bpy.context.scene.frame_set(1)
    return rig


def test_a_clip_is_played_whole_where_the_animal_stands():
    rig = with_clip(0.0)
    shape = np.linalg.norm(np.diff(track(rig, "neck2", "tail2"), axis=1), axis=-1)[:, 0]
    bpy.context.scene.frame_set(1)
    bake(rig, "go to 0 1; play pounce; sit 0")
    points = track(rig, "neck2", "tail2", "root0")
    baked = np.linalg.norm(points[:, 0] - points[:, 1], axis=1)
    errors = np.abs(np.lib.stride_tricks.sliding_window_view(baked, 25) - shape).max(axis=1)
    assert errors.min() < 0.05 * np.ptp(shape) and points[errors.argmin(), 2] == pytest.approx(
        (0, 1, 0), abs=0.05
    )
    assert np.abs(np.diff(points, axis=0)).max() < 0.08
    curves = versions.action_fcurves(rig.animation_data.action)
    (fluff,) = (curve for curve in curves if curve.data_path.endswith('["fluff"]'))
    assert fluff.evaluate(1) == 0 and max(key.co.y for key in fluff.keyframe_points) > 0.98


def test_the_animal_goes_on_from_where_a_travelling_clip_leaves_it():
    rig = with_clip(0.5)
    bake(rig, "turn to 0 5; play Pounce 2; idle 0.2")
    points = track(rig, "root0", "spine0", "frontL3")
    assert points[-1, 0] == pytest.approx((0, 1, 0), abs=0.06) and points[-1, 2, 1] == pytest.approx(
        1.24, abs=0.08
    )
    assert np.abs(np.diff(points[:, 1], axis=0)).max() < 0.08
    with pytest.raises(PetError, match=r'No action named "Ponce".*"Pounce"'):
        bake(rig, "play Ponce")


@pytest.mark.parametrize("kind", ["walk", "run", "idle"])
def test_a_loop_has_no_seam_and_its_speed_holds_the_feet(kind):
    rig, scene = armature(), bpy.context.scene
    list(baking_loop(rig, kind, MotionSettings()))
    count, scene.frame_end = scene.frame_end, 2 * scene.frame_end
    points = track(rig, "root0", "hindL3", "frontR3", "neck2", "tail2")
    assert np.abs(points[:, 0]).max() < 1e-4 and points[count:] == pytest.approx(points[:count], abs=1e-4)
    jerks = np.linalg.norm(np.diff(points[:, 3:], 2, axis=0), axis=-1)
    assert (jerks[count - 1] <= 1.2 * np.delete(jerks[:count], count - 1, axis=0).max(axis=0)).all()
    toes = np.array(
        [(scene.frame_set(frame), rig.pose.bones["hindL3"].tail[:])[1] for frame in range(count + 2)]
    )
    down = toes[:, 2] < 0.002
    speeds = -np.diff(toes[:, 0])[down[1:] & down[:-1]] * scene.render.fps
    assert np.median(speeds) == pytest.approx(rig.animation_data.action[SPEED_PROPERTY], rel=0.05, abs=1e-3)
