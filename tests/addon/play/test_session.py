import bpy
import numpy as np
import pytest
from quadrupeds import track

from neuralpets_addon import versions
from neuralpets_addon.play.session import Session

BONES = ("root0", "hindL3", "neck2")


def heads(rig):
    bpy.context.view_layer.update()
    return [tuple(rig.matrix_world @ rig.pose.bones[name].head) for name in BONES]


def state(rig):
    animation, scene = rig.animation_data, bpy.context.scene
    bases = [np.array(bone.matrix_basis).tolist() for bone in rig.pose.bones]
    return bases, animation and (animation.action, animation.use_nla), scene.frame_end, len(bpy.data.objects)


@pytest.mark.parametrize("min_rate", [0, 72])
def test_a_recording_replays_what_was_shown(dog, min_rate):
    session, shown = Session([dog], min_rate), []
    session.pack.steer(1, 0.5, "trot")
    for _ in range(12):
        session.advance(1 / 24)
    session.toggle_recording()
    for frame in range(30):
        assert session.advance(1 / 24, speed=1 if frame < 20 else 0.2, size=1 + frame / 60)
        shown.append(heads(dog))
    assert session.finish(keep_last=True) == [dog.animation_data.action.name]
    np.testing.assert_allclose(track(dog, *BONES), shown, atol=1e-4)
    steps = np.linalg.norm(np.diff(np.array(shown)[:, 0], axis=0), axis=1)
    assert 0.1 < steps[-3] / steps[17] < 0.35


@pytest.mark.parametrize("animated", [False, True])
def test_leaving_puts_the_scene_back_and_keeps_the_takes(dog, animated):
    dog.pose.bones["tail1"].location.x = 0.02
    if animated:
        versions.new_action(dog, "Own")
        versions.ensure_fcurve(dog, 'pose.bones["root0"].location').keyframe_points.insert(1, 0.3)
    rest, before, session = heads(dog), state(dog), Session([dog])
    session.pack.send(np.array([2.0, 1.0]))
    for frame in range(24):
        if frame % 6 == 0:
            session.toggle_recording()
        session.advance(1 / 24)
    assert np.abs(np.subtract(heads(dog), rest)).max() > 0.1
    names = session.finish()
    assert heads(dog) == rest and state(dog) == before
    assert len(names) == 2 and all(bpy.data.actions[name].use_fake_user for name in names)
