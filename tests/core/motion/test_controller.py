import json
from dataclasses import replace

import numpy as np
import pytest

from neuralpets.motion.gaits import GAIT_SETS
from neuralpets.motion.procedural import random_wishes, simulate_clip
from neuralpets.motion.quality import body_signals
from neuralpets_core.errors import PetError
from neuralpets_core.motion import figure
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.model import DEFAULT_CONTROLLER, describe_motion, load_model
from neuralpets_core.motion.species import SPECIES


def play(wishes, species="dog"):
    controller = Controller(load_model(), species=species)
    return [controller.step(wish) for wish in wishes]


@pytest.mark.parametrize("species", SPECIES)
@pytest.mark.parametrize("name", ["back", "walk", "trot", "canter", "run"])
def test_each_gait_of_each_species_has_its_footfall_order_and_cadence(name, species):
    gait = getattr(GAIT_SETS[species], name)
    phases = np.array([frame.phases for frame in play([Wish(gait.speed)] * 200, species)[100:]])
    errors = np.angle(np.exp(2j * np.pi * (phases[:, 2:3] - phases - gait.delays)).mean(axis=0))
    assert np.abs(errors).max() / (2 * np.pi) < 0.06
    assert np.ptp(phases, axis=0).mean() / 3.3 == pytest.approx(gait.frequency, rel=0.1)


@pytest.mark.parametrize("speed", [1.7, 4.0, 8.5])
def test_the_network_keeps_the_motion_of_the_body_and_the_rotations(speed):
    frames, clip = play([Wish(speed, calm=True)] * 190)[100:], simulate_clip([Wish(speed, calm=True)] * 190)
    played = body_signals(np.array([frame.points for frame in frames]))
    for name, signal in body_signals(clip.points[100:]).items():
        assert played[name].std() == pytest.approx(signal.std(), rel=0.3), name
    rotations = np.array([frame.rotations for frame in frames])
    assert rotations.std(axis=0) == pytest.approx(clip.rotations[100:].std(axis=0), rel=0.2, abs=0.012)


@pytest.mark.parametrize("side", [1, -1])
def test_it_leans_into_a_turn(side):
    frames = play([Wish(5.0, 1.6 * side)] * 150)[90:]
    roll = np.mean([frame.rotations[figure.CHEST_ROTATION, figure.ROLL] for frame in frames])
    inward = np.mean([frame.pose[figure.BACK, 1] - frame.pose[figure.TOES, 1].mean() for frame in frames])
    assert side * roll < -0.15 and side * inward > 0.06


@pytest.mark.parametrize(("posture", "low"), [("stand", (0, 0)), ("sit", (0, 1)), ("rest", (1, 1))])
def test_a_posture_is_held_with_still_feet_and_a_live_head_and_tail(posture, low):
    frames = play([Wish(2.0)] * 40 + [Wish(posture=posture)] * 700)[140:]
    poses = np.array([frame.pose for frame in frames])
    assert all(frame.planted.all() for frame in frames)
    assert ((figure.girdles(poses)[..., 2] < 0.5) == low).all()
    assert np.ptp(poses[:, [figure.NOSE, figure.TAIL_TIP], 1], axis=0).min() > 0.15


def test_a_jump_crouches_leaves_the_ground_and_lands_softly():
    frames = play([Wish(jump=True)] + [Wish()] * 60)
    assert max(frame.pose[figure.TOES, 2].min() for frame in frames) > 0.4 and frames[-1].planted.all()
    heights = np.array([figure.girdles(frame.pose)[:, 2].mean() for frame in frames])
    assert max(heights[: heights.argmax()].min(), heights[heights.argmax() :].min()) < heights[-1] - 0.15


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
    known = replace(
        model.repertoire, seconds=model.repertoire.seconds | {"rest": 0.0, "jump": 0.0}, reverse_speed=0.0
    )
    controller = Controller(replace(model, repertoire=known))
    assert all(controller.step(Wish(-1.0, posture="rest", jump=True)).planted.all() for _ in range(60))
    for _ in range(90):
        controller.step(Wish(500.0))
    assert known.speeds["run"] < controller.drive.speed < 1.2 * known.speeds["run"]
