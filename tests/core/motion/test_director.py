from dataclasses import replace

import numpy as np
import pytest
from quadrupeds import dog, middles, perform

from neuralpets_core.errors import PetError
from neuralpets_core.motion.director import OrderTarget
from neuralpets_core.motion.model import load_model


@pytest.mark.parametrize("gait", ["walk", "trot", "run"])
@pytest.mark.parametrize("goal", [(3, 1), (-1.5, 0), (0.05, 0.2), (0, 0), (0.3, -0.5)])
def test_it_stops_at_the_goal_without_sliding_or_sinking(goal, gait):
    animal = dog()
    poses = perform(animal, f"go to {goal[0]} {goal[1]} {gait}")
    assert np.linalg.norm(middles(animal, poses)[-1, :2] - goal) < 0.1 * animal.body.length
    toes, planted = np.array([p.toes for p in poses]), np.array([p.planted for p in poses])
    slides = np.linalg.norm(np.diff(toes, axis=0), axis=-1) * (planted[1:] & planted[:-1])
    assert slides.sum(axis=0).max() <= 0.01 * np.hypot(*goal) + 1e-3 and toes[..., 2].min() > -0.002


@pytest.mark.parametrize(("word", "sign"), [("", 1), ("clockwise", -1)])
def test_it_keeps_to_a_circle(word, sign):
    animal = dog()
    path = middles(animal, perform(animal, f"circle 0 {sign} radius 1 laps 1.5 {word}"))[:, :2] - (0, sign)
    assert np.abs(np.linalg.norm(path, axis=1) - 1).mean() < 0.03
    turned = np.unwrap(np.arctan2(path[:, 1], path[:, 0]))
    assert turned[-1] - turned[0] == pytest.approx(sign * 3 * np.pi, abs=0.7)


def test_it_follows_a_curve_that_crosses_itself():
    along = np.linspace(0, 2 * np.pi, 90)
    eight, animal = np.column_stack([1.5 * np.sin(along), 0.8 * np.sin(2 * along)]), dog()
    path = middles(animal, perform(animal, "follow Eight", {"Eight": OrderTarget(None, curve=eight)}))[:, :2]
    assert np.linalg.norm(path[:, None] - eight, axis=-1).min(axis=0).max() < 0.12


def test_a_companion_keeps_up_and_then_keeps_its_distance():
    def friend(time):
        return np.array([1.5 + 2.0 * min(time, 5), 1.0])

    animal = dog()
    path = middles(animal, perform(animal, "follow Friend", {"Friend": OrderTarget(friend, 0.2, 5.0)}))[:, :2]
    gaps = np.linalg.norm(path - [friend(frame / 30) for frame in range(len(path))], axis=1)
    assert gaps.min() > 0.55 and gaps[100:].max() < 2.0 and gaps[-1] < 1.3


def test_roaming_stays_near_and_ends_on_time():
    animal = dog()
    path = middles(animal, perform(animal, "roam 15 radius 2"))[:, :2]
    assert 15 < len(path) / 30 < 18 and np.linalg.norm(path, axis=1).max() < 2.2
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() > 3


def test_speed_and_size_change_time_and_stride():
    plain, slow = (len(perform(dog(), f"speed {speed}; go to 2 0")) for speed in (1, 0.5))
    animal = dog()
    big = perform(animal, "size 4; go to 8 0")
    assert slow / plain == pytest.approx(2, abs=0.05) and len(big) / plain == pytest.approx(2, abs=0.05)
    assert middles(animal, big)[[0, -1]] == pytest.approx(np.array([[0, 0, 1.64], [8, 0, 1.64]]), abs=0.12)


def test_a_jump_after_a_run_is_a_leap():
    animal = dog()
    path = middles(animal, perform(animal, "trot to 2 0; jump"))
    assert path[:, 2].max() > 0.6 and np.ptp(path[path[:, 2] > 0.5, 0]) > 0.3


def test_a_controller_is_not_asked_for_what_it_never_saw():
    model = load_model()
    known = replace(model.repertoire, seconds=model.repertoire.seconds | {"sit": 0.0})
    with pytest.raises(PetError, match='cannot "sit"'):
        perform(dog(model=replace(model, repertoire=known)), "sit")


def test_a_controller_that_saw_only_running_jumps_takes_a_run_up():
    model = load_model()
    animal = dog(model=replace(model, repertoire=replace(model.repertoire, run_up=3.0)))
    path = middles(animal, perform(animal, "jump"))
    assert np.ptp(path[path[:, 2] > 0.5, 0]) > 0.25
