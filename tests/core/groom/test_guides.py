from dataclasses import replace

import numpy as np
import pytest
from fur_samples import flat_coat
from scipy.integrate import solve_ivp

from neuralpets_core.groom import guides
from neuralpets_core.groom.guides import GuideAnchors, Guides
from neuralpets_core.groom.style import Style

UP = np.array([[0.0, 0, 1]])


def anchors(root=(0, 0, 0), acceleration=(0, 0, 0)):
    return GuideAnchors(np.array([root], float), UP, UP, np.array([acceleration], float))


@pytest.mark.parametrize("fps", [1, 8, 24, 240])
def test_a_tip_obeys_newton_at_any_frame_rate(fps):
    style, acceleration = Style(stiffness=1.5, damping=0.15), np.array([0.5, 0, -0.8])
    natural = 2 * np.pi * style.stiffness

    def newton(_, state):
        return [
            *state[3:],
            *(acceleration / 0.05 - natural**2 * state[:3] - 2 * style.damping * natural * state[3:]),
        ]

    state = guides.equilibrium_state(anchors(), style)
    for _ in range(fps):
        state = guides.step(state, anchors(acceleration=acceleration), style, 1 / fps)
    expected = solve_ivp(newton, (0, 1), np.zeros(6), rtol=1e-9, atol=1e-9).y[:3, -1]
    np.testing.assert_allclose(state.bend[0], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_tips_stay_in_their_hemisphere_whatever_shakes_them(seed):
    random = np.random.default_rng(seed)
    style = Style(stiffness=random.uniform(1.5, 30), damping=random.uniform(0.15, 1), inertia=4)
    state = guides.equilibrium_state(anchors(), style)
    for _ in range(200):
        shaken = anchors(random.normal(0, 5, 3), random.normal(0, 1000, 3))
        state = guides.step(state, shaken, style, 10 ** random.uniform(-3, 1))
        tip = (UP + state.bend)[0]
        assert tip[2] > 0 and np.linalg.norm(tip) < 1 + 1e-6 and np.isfinite(state.velocity).all()


def test_fur_lags_when_the_skin_accelerates_unless_it_has_no_inertia():
    for inertia in (1, 0):
        style = replace(Style(), inertia=inertia)
        state = guides.step(guides.equilibrium_state(anchors(), style), anchors(), style, 1 / 24)
        lag = guides.step(state, anchors((0.02, 0, 0)), style, 1 / 24).bend[0, 0]
        assert lag < -0.1 if inertia else lag == 0


@pytest.mark.parametrize(("max_guides", "fewest"), [(800, 800), (100, 50)])
def test_a_large_mesh_shares_guides_and_vertices_follow_their_own(max_guides, fewest):
    coat = flat_coat(20)
    chosen = Guides(coat, max_guides)
    positions = chosen.at_guides(coat.points)
    assert fewest <= len(positions) <= max_guides
    assert np.abs(chosen.at_vertices(positions) - coat.points).max() < 1.3 / np.sqrt(fewest)
