import numpy as np
import pytest

from neuralpets.motion.gait_loops import extend_action, travelling
from neuralpets.motion.labels import label_clip, measure_proportions, root_path
from neuralpets.motion.procedural import simulate_clip
from neuralpets.motion.quality import foot_skate, leg_rotation
from neuralpets_core.motion import drive, figure
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.features import move_label
from neuralpets_core.motion.figure import RATE, TOES, Clip

ROUTINE = [Wish(), Wish(1.7, 0.5), Wish(), Wish(posture="sit"), Wish(posture="rest"), Wish()]


@pytest.fixture(scope="module")
def clip():
    return simulate_clip([wish for wish in ROUTINE for _ in range(90)] + [Wish(jump=True)] + [Wish()] * 60)


def test_labels_recover_what_the_animal_was_told(clip):
    timeline = label_clip(clip, measure_proportions([clip])).wished
    found = np.column_stack([move_label(timeline), timeline[:, [drive.SIT, drive.REST, drive.JUMP]]])
    expected = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert found[[60, 150, 340, 430, 562]] == pytest.approx(np.array(expected), abs=0.1)
    assert timeline[150, [drive.FORWARD, drive.TURN]] == pytest.approx((1.7, 0.5), abs=0.1)


def test_phases_rise_and_say_when_a_foot_is_down(clip):
    phases = label_clip(clip, measure_proportions([clip])).phases
    assert np.diff(phases, axis=0).min() >= 0
    assert ((phases % 1 >= 0.5) == (clip.points[:, TOES, 2] < 1e-3)).mean() > 0.97


def test_standing_on_furniture_is_left_out(clip):
    points = clip.points.copy()
    points[200:260, :, 2] += 1
    usable = label_clip(Clip("", points, 0.4), measure_proportions([clip])).usable
    assert not usable[200:260].any() and usable[:170].all()


def test_a_cycle_on_the_spot_is_set_moving_and_learns_to_turn(clip):
    points = simulate_clip([Wish(1.7)] * 200).points
    poses = figure.seen_from(points, root_path(points))
    assert np.ptp(root_path(travelling(poses[100:131]))[:, 0]) == pytest.approx(1.7, abs=0.1)
    wandering = extend_action(Clip("", poses[100:123], 0.4), clip.points[0]).points
    speeds = np.abs(np.diff(root_path(wandering), axis=0)) * RATE
    assert speeds.sum(axis=1).min() < 0.01 and speeds[:, 2].max() > 1
    assert np.hypot(*speeds[:, :2].T).max() == pytest.approx(1.7, abs=0.15)


def test_the_measures_of_a_dragged_statue(clip):
    points = np.tile(clip.points[0], (3, 1, 1)) + np.arange(3)[:, None, None] * (2.0, 0, 0)
    points[:, TOES, 2] = (0, 1.25, 2.6, 9)
    assert foot_skate(points, 2.5) == pytest.approx((2 + 2 * (2 - 2**0.5)) / 2)
    assert leg_rotation(points) == pytest.approx(0, abs=1e-4)


def test_foot_sliding_is_removed_from_an_open_loop(clip):
    points = simulate_clip([Wish(1.7)] * 200).points
    cycle = figure.seen_from(points, root_path(points))[100:122]
    cycle[:, TOES, 0] += 0.05 * np.sin(np.arange(22) * np.pi / 5.5)[:, None]
    cycle[:, TOES, 2] *= 0.3
    wandering = extend_action(Clip("", cycle, 0.4), clip.points[0]).points
    toes, turning = wandering[:, TOES], np.abs(np.diff(root_path(wandering)[:, 2])) > 1e-3
    down = (toes[1:, :, 2] < 1e-3) & (toes[:-1, :, 2] < 1e-3) & ~turning[:, None]
    slides = np.linalg.norm(np.diff(toes, axis=0), axis=-1)[down]
    assert len(wandering) > 1000 and np.percentile(slides, 75) < 0.003 and toes[..., 2].max() > 0.08
