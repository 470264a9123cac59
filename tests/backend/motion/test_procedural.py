import numpy as np
import pytest

from neuralpets.motion.gaits import GAIT_SETS
from neuralpets.motion.procedural import simulate_clip
from neuralpets.motion.quality import body_signals, periodic_share
from neuralpets.motion.stride_mechanics import GRAVITY, spring_mass_amplitude
from neuralpets_core.motion import figure
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.figure import RATE, TOES


def steady(gait, species="dog"):
    return simulate_clip([Wish(GAIT_SETS[species].speeds[gait], calm=True)] * 200, species=species).points[
        100:
    ]


@pytest.mark.parametrize(("duty", "harmonic"), [(0.28, 1), (0.25, 2), (0.41, 2)])
def test_the_bounce_is_that_of_a_mass_on_half_sine_pulses(duty, harmonic):
    time = np.linspace(-0.5, 0.5, 4000, endpoint=False)
    force = np.cos(np.pi * time / duty) * (np.abs(time) < duty / 2)
    velocity = np.cumsum(GRAVITY * (force / force.mean() - 1)) / len(time)
    height = np.cumsum(velocity - velocity.mean()) / len(time)
    found = -2 * np.mean(height * np.cos(2 * np.pi * harmonic * time))
    assert spring_mass_amplitude(np.array(duty), np.array(1.0), harmonic) == pytest.approx(found, rel=0.01)


@pytest.mark.parametrize(("gait", "sign"), [("walk", 1), ("trot", -1)])
def test_the_hips_vault_over_a_leg_at_a_walk_and_sink_into_it_at_a_trot(gait, sign):
    points = steady(gait)
    hips = figure.girdles(points)[:, 1]
    under = (points[:, TOES[2], 2] < 1e-3) & (np.abs(points[:, TOES[2], 0] - hips[:, 0]) < 0.12)
    assert sign * (hips[under, 2].mean() - hips[:, 2].mean()) > 0.015


@pytest.mark.parametrize("gait", ["walk", "trot", "canter", "run"])
def test_all_of_the_motion_of_the_body_follows_the_stride(gait):
    period = RATE / getattr(GAIT_SETS["dog"], gait).frequency
    assert min(periodic_share(signal, period) for signal in body_signals(steady(gait)).values()) > 0.97
    assert periodic_share(np.random.default_rng(0).normal(size=(100, 1)), period) < 0.3


def test_a_gallop_gathers_the_back_and_only_a_heavy_animal_stays_on_the_ground():
    arches, flights = {}, {}
    for species in GAIT_SETS:
        points = steady("run", species)
        arch, spread = body_signals(points)["back arch"][:, 0], points[:, TOES, 0] @ (1, 1, -1, -1)
        assert np.corrcoef(arch, spread)[0, 1] > 0.5
        arches[species], flights[species] = arch.std(), (points[:, TOES, 2] > 1e-3).all(axis=1).mean()
    assert arches["cat"] > 1.3 * arches["dog"] > 2.6 * arches["horse"]
    assert flights.pop("heavy") == 0 and min(flights.values()) > 0.1
