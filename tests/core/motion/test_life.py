from itertools import repeat

import numpy as np
import pytest
from quadrupeds import bones_of, dog, dog_chains, landmarks, middles, perform

from neuralpets.motion.quality import body_signals
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.rotations import wrapped
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.motion import figure
from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.director import OrderTarget
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import HEAD, NOSE, TOES
from neuralpets_core.motion.ground import Ground
from neuralpets_core.motion.landmarks import rig_rotations
from neuralpets_core.motion.orientations import angles_from_matrices, matrix_from_angles
from neuralpets_core.motion.rig_measures import measure_body
from neuralpets_core.motion.species import guess_species


def steady(animal, speed):
    wishes = repeat(Wish(speed, calm=True))
    return [animal.advance(1 / 30, wishes) for _ in range(150)][90:]


def test_angles_survive_a_round_trip_with_any_pitch():
    for angles in np.random.default_rng(0).uniform(-1, 1, (50, 3)) * (1.5, 3.1, 3.1):
        assert angles_from_matrices(2 * matrix_from_angles(*angles)) == pytest.approx(angles)


@pytest.mark.parametrize("speed", [1.7, 4.0, 8.5])
def test_a_rig_keeps_the_motion_of_the_body_and_rolls_its_paws(speed):
    animal = dog()
    poses, controller = steady(animal, speed), Controller(animal.model)
    network = body_signals(
        np.array([controller.step(Wish(speed, calm=True)).points for _ in range(150)])[90:]
    )
    points = landmarks(animal, poses)
    for name, signal in body_signals(points / figure.leg_length(points)).items():
        assert 0.6 < signal.std() / network[name].std() < 1.5, name
    bones = range(len(animal.body.bones.names))
    motions = np.array([[posed.bones.get(bone, posed.root) for bone in bones] for posed in poses])
    pitches = rig_rotations(animal.body, motions)[:, figure.PAW_ROTATIONS, figure.PITCH]
    assert pitches.max(axis=0).min() > 0.7 and np.abs(pitches).min(axis=0).max() < 0.05


def test_the_species_comes_from_the_proportions():
    def species(**changes):
        chains = [
            (n, p, changes.get(n.rstrip("LR"), lambda joints: joints)(np.array(j)))
            for n, p, j in dog_chains()
        ]
        bones = bones_of(chains)
        return guess_species(measure_body(bones, find_map(bones)))

    everywhere = ("spine", "neck", "tail", "front", "hind", "ear")
    assert species() == "dog"
    assert species(tail=lambda j: j[0] + (j - j[0]) * (3, 1, 0.5)) == "cat"
    assert (
        species(
            front=lambda j: np.column_stack(
                [(0.25, 0.2, 0.21, 0.21, 0.24), j[:, 1], (0.4, 0.3, 0.17, 0.05, 0)]
            )
        )
        == "horse"
    )
    assert (
        species(
            **dict.fromkeys(everywhere, lambda j: j * (1, 2.2, 1) - (0, 0, 0.8) * np.maximum(j - 0.47, 0))
        )
        == "heavy"
    )
    assert species(**dict.fromkeys(everywhere, lambda j: j * (1, 1, 0.6))) == "small"


def test_crouch_lowers_the_body_and_energy_raises_the_head_the_feet_and_the_pace():
    found = {}
    for style in ((0.5, 0.0), (0.5, 1.0), (0.0, 0.0), (1.0, 0.0)):
        animal = dog()
        animal.energy, animal.crouch = style
        points = landmarks(animal, steady(animal, 1.7))[..., 2]
        found[style] = np.array(
            [
                points[:, figure.BACK].mean(),
                points[:, HEAD].mean(),
                points[:, TOES].max(),
                animal.pace("walk"),
            ]
        )
    assert found[0.5, 1.0][0] < 0.8 * found[0.5, 0.0][0]
    assert (found[1.0, 0.0] > found[0.0, 0.0] * (1.0, 1.1, 1.5, 1.15)).all()


def test_a_standing_animal_breathes_shifts_blinks_and_flicks_its_ears_with_its_feet_still():
    animal = dog()
    poses = perform(animal, "idle 14")
    points, blinks = landmarks(animal, poses), np.array([posed.overlay.blink for posed in poses])
    assert (
        np.ptp(points[:, TOES], axis=0).max() < 2e-3
        and np.ptp(points[:, figure.PELVIS, :2], axis=0).min() > 0.005
    )
    assert 2 <= np.count_nonzero(np.diff(blinks > 0.8)) // 2 <= 7 and np.median(blinks) < 0.01
    assert np.ptp([posed.overlay.ears for posed in poses], axis=0).max() > 0.3
    arch = body_signals(points)["back arch"][:420, 0]
    assert np.abs(np.fft.rfft(arch))[2:].argmax() + 2 == 5  # a breath every three seconds


def test_ears_follow_the_stride_and_a_run_leaves_a_dog_panting():
    ears = np.array([posed.overlay.ears[0] for posed in steady(dog(), 4.0)])
    assert (
        np.ptp(ears[:, figure.PITCH]) > 0.1
        and np.abs(np.fft.rfft(ears[:, figure.PITCH]))[1:].argmax() + 1 == 8
    )
    assert (
        perform(dog(), "run to 12 0")[-1].overlay.jaw > 0.1 > 10 * perform(dog(), "go to 1 0")[-1].overlay.jaw
    )


@pytest.mark.parametrize("point", [(1, 0.6, 1.2), (-2, 1, 0.6), (1.2, -0.4, 0.0)])
def test_it_looks_at_a_point_and_turns_if_it_has_to(point):
    animal, target = dog(), OrderTarget(lambda _: np.array(point[:2]), height=lambda _: point[2])
    head, nose = landmarks(animal, perform(animal, "look at Ball for 2", {"Ball": target}))[-20, [HEAD, NOSE]]
    assert np.degrees(np.arccos(unit(nose - head) @ unit(point - head))) < 15


def test_a_sitting_animal_looks_without_getting_up():
    animal = dog()
    assert landmarks(animal, perform(animal, "sit 0; look at 1 1"))[-1, figure.PELVIS, 2] < 0.25


@pytest.mark.parametrize("point", [(0, 1), (-1, -0.01), (3, 0.1)])
def test_it_turns_on_the_spot(point):
    animal = dog()
    assert np.abs(middles(animal, perform(animal, f"turn to {point[0]} {point[1]}"))[:, :2]).max() < 0.06
    assert abs(wrapped(animal.place[2] - np.arctan2(point[1], point[0]))) < 0.05


def test_it_backs_up_without_sliding_but_not_off_an_edge():
    animal = dog()
    poses = perform(animal, "back up 0.8")
    toes, planted = np.array([p.toes for p in poses]), np.array([p.planted for p in poses])
    assert animal.place == pytest.approx((-0.8, 0, 0), abs=0.03)
    assert (np.linalg.norm(np.diff(toes, axis=0), axis=-1) * (planted[1:] & planted[:-1])).sum() < 0.01

    class Ledge(Ground):
        def height(self, x, y, below):
            return 0.0 if x > -0.7 else None

    with pytest.raises(PetError, match=r"cannot back up .* no ground"):
        perform(dog(Ledge()), "back up 0.8")


def test_gestures_do_what_they_say_with_the_feet_planted():
    found = {}
    for name in ("sniff", "shake", "stretch"):
        animal = dog()
        poses = perform(animal, name)
        found[name] = landmarks(animal, poses)
        assert np.ptp([posed.toes for posed in poses], axis=0).max() < 5e-3, name
        assert np.abs(found[name][-1, :3] - found[name][0, :3]).max() < 0.03, name
    assert found["sniff"][:, NOSE, 2].min() < 0.15
    roll = found["shake"][:, figure.TOPS[2], 2] - found["shake"][:, figure.TOPS[3], 2]
    assert np.count_nonzero(np.diff(np.sign(roll[np.abs(roll) > 0.01]))) >= 4
    tilt = figure.girdles(found["stretch"])[..., 2] @ (1, -1)
    assert tilt.min() < -0.15 and tilt.max() > 0.04 and tilt.argmin() < tilt.argmax()
