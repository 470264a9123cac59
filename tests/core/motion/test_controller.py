import json
from dataclasses import replace

import numpy as np
import pytest

from neuralpets.motion.procedural import random_wishes
from neuralpets_core.errors import PetError
from neuralpets_core.motion import figure
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.model import DEFAULT_CONTROLLER, describe_motion, load_model


def play(wishes):
    controller = Controller(load_model())
    return [controller.step(wish) for wish in wishes]


@pytest.mark.parametrize(
    ("gait", "delays"), [("walk", (0.23, 0.73, 0.5)), ("trot", (0.5, 0.0, 0.5)), ("run", (0.44, 0.58, 0.14))]
)
def test_each_gait_has_its_footfall_order(gait, delays):
    phases = np.array(
        [frame.phases for frame in play([Wish(load_model().repertoire.speeds[gait])] * 200)[100:]]
    )
    behind_left_hind = np.angle(
        np.exp(2j * np.pi * (phases[:, 2:3] - phases[:, [0, 1, 3]] - delays)).mean(axis=0)
    )
    assert np.abs(behind_left_hind).max() / (2 * np.pi) < 0.06
    assert np.ptp(phases, axis=0).min() > 4


@pytest.mark.parametrize(("posture", "low"), [("stand", (0, 0)), ("sit", (0, 1)), ("rest", (1, 1))])
def test_a_posture_is_held_with_still_feet_and_a_live_head_and_tail(posture, low):
    frames = play([Wish(2.0)] * 40 + [Wish(posture=posture)] * 700)[140:]
    poses = np.array([frame.pose for frame in frames])
    assert all(frame.planted.all() for frame in frames)
    assert ((figure.girdles(poses)[..., 2] < 0.5) == low).all()
    assert np.ptp(poses[:, [figure.NOSE, figure.TAIL_TIP], 1], axis=0).min() > 0.15


def test_a_jump_leaves_the_ground():
    frames = play([Wish(jump=True)] + [Wish()] * 60)
    assert max(frame.pose[figure.TOES, 2].min() for frame in frames) > 0.4 and frames[-1].planted.all()


def test_random_commands_keep_the_animal_in_shape():
    poses = np.array([frame.pose for frame in play(random_wishes(120, seed=424_242))])
    lengths = np.linalg.norm(np.diff(poses[:, figure.LEGS], axis=2), axis=-1).sum(axis=-1)
    assert np.abs(lengths - 1).max() < 0.4 and poses[:, figure.TOES, 2].min() > -0.08


def test_the_built_in_controller_knows_every_action():
    assert describe_motion(DEFAULT_CONTROLLER)["actions"] == ["idle", "move", "jump", "sit", "rest"]


def test_bad_files_are_refused(tmp_path):
    path, arrays = tmp_path / "x.npz", dict(np.load(DEFAULT_CONTROLLER))
    with pytest.raises(PetError, match="Cannot read"):
        load_model(path)
    for data in (b"", b"hello", DEFAULT_CONTROLLER.read_bytes()[:9000]):
        path.write_bytes(data)
        with pytest.raises(PetError, match="damaged"):
            load_model(path)
    newer = np.frombuffer(json.dumps({"format": 99}).encode(), np.uint8)
    for change, cause in (({"header": newer}, "format 99"), ({"gating.mean": np.zeros(3)}, "damaged")):
        np.savez(path, **arrays | change)
        with pytest.raises(PetError, match=cause):
            load_model(path)


def test_what_a_controller_never_saw_is_not_tried():
    model = load_model()
    known = replace(model.repertoire, seconds=model.repertoire.seconds | {"rest": 0.0, "jump": 0.0})
    controller = Controller(replace(model, repertoire=known))
    assert all(controller.step(Wish(posture="rest", jump=True)).planted.all() for _ in range(60))
    for _ in range(90):
        controller.step(Wish(500.0))
    assert known.speeds["run"] < controller.drive.speed < 1.2 * known.speeds["run"]
