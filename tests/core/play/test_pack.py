import math

import numpy as np
import pytest
from quadrupeds import dog

from neuralpets_core.motion.ground import Ground
from neuralpets_core.play.gestures import Gestures, Hand, XrInput
from neuralpets_core.play.player import Pack


def pack_at(*places, ground=None):
    animals = [dog(ground) for _ in places]
    for animal, place in zip(animals, places, strict=True):
        animal.place = np.array(place, float)
    return Pack(animals)


def run(pack, seconds):
    """(T, pets, 2). It takes the controller's steps alone, since no rig is posed."""
    places = []
    for _ in range(round(30 * seconds)):
        for player in pack.players:
            player.animal.step(next(player._wishes))
        places.append([player.animal.place[:2] for player in pack.players])
    return np.array(places)


def closest(places):
    apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
    return (apart + 9 * np.eye(places.shape[1])).min()


class Wall(Ground):
    def obstacle(self, x, y, z, radius):
        return "Wall" if x + radius > 3 else None


def test_keys_steer_and_stop_short_of_a_wall():
    pack = pack_at((0, 0, 0), ground=Wall())
    pack.steer(1, 0, "run")
    assert 2 < run(pack, 4)[:, 0, 0].max() < 2.7
    pack.steer(1, 1, "walk")
    assert run(pack, 2)[-1, 0, 1] > 0.2
    pack.send(np.array([5.0, 0.0]))
    run(pack, 0.1)
    assert '"Wall" is in the way' in pack.players[0].problem


def test_postures_toggle_and_a_jump_keeps_the_command():
    pack = pack_at((0, 0, 0))
    drive = pack.players[0].animal.controller.drive
    for posture, held in (("sit", "sit"), ("rest", "rest"), ("rest", "stand")):
        pack.toggle_posture(posture)
        run(pack, 1.3)
        assert drive.holds(held)
    pack.send(np.array([4.0, 0.0]))
    run(pack, 0.5)
    pack.jump()
    run(pack, 0.3)
    assert drive.jumping and run(pack, 5)[-1, 0] == pytest.approx((4, 0), abs=0.05)


@pytest.mark.parametrize(
    ("angle", "gait"), [(math.pi, "walk"), (math.pi, "run"), (math.pi / 2, "run"), (2.4, "walk")]
)
def test_pets_pass_each_other(angle, gait):
    way = np.array([math.cos(angle), math.sin(angle)])
    pack, goals = pack_at((-2.5, 0, 0), (*(-2.5 * way), angle)), np.array([(2.5, 0), 2.5 * way])
    for player, goal in zip(pack.players, goals, strict=True):
        player.obey(player.director.go_to(goal, player.pace(gait)))
    places = run(pack, 13)
    assert closest(places) > 1.7 * pack.players[0].radius
    np.testing.assert_allclose(places[-1], goals, atol=0.1)


@pytest.mark.parametrize("mode", ["companion", "circle", "free", "sent"])
def test_a_pack_keeps_apart_in_every_mode(mode):
    pack = pack_at((0, 0, 0), (0, 1.2, 0), (-1.2, 0.5, 1))
    pack.user_position = np.array([4.0, 1.0])
    pack.send(pack.user_position) if mode == "sent" else pack.set_mode(mode)
    places = run(pack, 14)
    assert closest(places) > 1.6 * pack.players[0].radius and not any(p.problem for p in pack.players)
    offsets = places[-150:] - pack.user_position
    if mode == "circle":
        assert (np.ptp(np.unwrap(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=0), axis=0) > 0.7).all()
    elif mode == "free":
        assert (np.linalg.norm(np.diff(places, axis=0), axis=-1).sum(axis=0) > 2).all()
    else:
        assert np.linalg.norm(offsets[-1], axis=1).max() < 1.8


def test_pointing_sends_and_a_button_or_a_wave_calls_back():
    pack, head = pack_at((0, 0, 0)), np.array([3.0, 0.0, 1.6])
    gestures = Gestures(pack, Ground().hit)

    def hold(seconds, offset, aim=(0, 0, 1), **pressed):
        gestures.update(
            XrInput(
                seconds, head, np.array([0, 1.0, 0]), [None, Hand(head + offset, np.array(aim), **pressed)]
            )
        )

    hold(0, (0, 0, -0.6), (-1, 1, -1), trigger=True)
    assert run(pack, 5)[-1, 0] == pytest.approx((2, 1), abs=0.05)
    hold(1, (0, 0, -0.6), button=True)
    assert pack.mode == "companion"
    # Arms that swing low, a tremor, and a slow sweep are no waves.
    for start, height, width, rate, mode in (
        (2, -0.7, 0.12, 2, "manual"),
        (5, -0.1, 0.02, 2, "manual"),
        (8, -0.1, 0.12, 0.3, "manual"),
        (11, -0.1, 0.12, 2, "companion"),
    ):
        pack.set_mode("manual")
        for seconds in np.arange(0, 3, 1 / 30):
            hold(start + seconds, (-0.3, width * math.sin(math.tau * rate * seconds), height))
        assert pack.mode == mode
