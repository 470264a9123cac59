import numpy as np
import pytest

from neuralpets_core.motion.limb_ik import Limb


def end_of(limb, angles):
    return -np.array([np.sin(angles) @ limb.lengths, np.cos(angles) @ limb.lengths])


@pytest.mark.parametrize("segments", [2, 3])
def test_joints_keep_their_limits_and_reach_what_is_in_reach(segments):
    random = np.random.default_rng(segments)
    for _ in range(2000):
        limb = Limb(
            tuple(random.uniform((0.3, 0.3, 0.1), (0.45, 0.45, 0.3))[:segments]), random.choice([-1, 1])
        )
        direction, distance = random.uniform(-1.5, 1.5), random.uniform(0.01, 1.3) * limb.reach
        goal = -distance * np.array([np.sin(direction), np.cos(direction)])
        angles = np.array(limb.solve(*goal, random.uniform(-1.5, 1.5)))
        bends = np.diff(angles) * limb.knee_sign * np.array([1, -1])[: segments - 1]
        assert bends[0] > limb.least_knee - 1e-6 and bends.min() > -1e-6
        assert bends.max() < limb.most_bend + 1e-6
        if 0.6 * limb.reach < distance < 0.99 * limb.reach:
            assert end_of(limb, angles) == pytest.approx(goal, abs=1e-6)


def test_the_last_segment_takes_the_wanted_angle_when_it_can():
    assert Limb((0.4, 0.4, 0.25), 1.0).solve(0.0, -0.8, -0.3)[2] == pytest.approx(-0.3)
