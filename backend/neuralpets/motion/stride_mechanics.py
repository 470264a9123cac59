"""How the generated animal's trunk answers its footfalls. Every term is a harmonic of a leg's stride."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

GRAVITY = 9.81 / 0.42  # in the generated animal's leg lengths


@dataclass(frozen=True, eq=False)
class TrunkMotion:
    """Changes from standing. Where there are two columns, they are the shoulders and the hips."""

    rise: np.ndarray  # (T, 2)
    sway: np.ndarray  # (T, 2), to the left
    hip_roll: np.ndarray  # (T,)
    extension: np.ndarray  # (T,): the angle by which the back is hollow; below zero it is arched
    length: np.ndarray  # (T,)
    neck: np.ndarray  # (T,): its angle up


def spring_mass_amplitude(duty: np.ndarray, frequency: np.ndarray, harmonic: int) -> np.ndarray:
    """The height's amplitude at one harmonic, for a mass that half-sine pulses of force hold up.

    The pulses last `duty` of a stride, and their mean is the weight. It is their Fourier coefficient,
    integrated twice in time.
    """
    width = harmonic * duty
    force = np.pi / 2 * (np.sinc(width + 0.5) + np.sinc(width - 0.5))
    return GRAVITY * force / (2 * np.pi * harmonic * frequency) ** 2


def trunk_motion(
    angles: np.ndarray, gait: dict[str, np.ndarray], flex_lag: float, effort: np.ndarray
) -> TrunkMotion:
    """`angles` (T, 4) are from `stride_angle`, `gait` from `GaitSet.at`; `effort` is 0 when standing."""

    def wave(harmonic: int, lag: np.ndarray | float, side: int) -> np.ndarray:
        """(T, 2): the mean over each pair of legs, with the right one's sign set by `side`."""
        each = np.cos(harmonic * (angles - 2 * np.pi * np.reshape(lag, (-1, 1))))
        # A leg's angle changes its rate abruptly where the gait does.
        return gaussian_filter1d((each[:, ::2] + side * each[:, 1::2]) / 2, 0.5, axis=0) * effort[:, None]

    once, twice = (spring_mass_amplitude(gait["duty"], gait["frequency"], k)[:, None] for k in (1, 2))
    # A walking body vaults over its legs, and a running one sinks into them.
    rise = gait["vault"][:, None] * wave(2, 0.0, 1)
    rise -= gait["spring"] * twice * wave(2, 0.02, 1) + gait["bound"][:, None] * once * wave(1, 0.0, 1)
    # The back extends as the hind legs push, and gathers as they swing forward.
    extension = gait["sag"] * wave(2, 0.06, 1)[:, 1] + gait["flex"] * wave(1, flex_lag, 1)[:, 1]
    extension -= 0.35 * gait["flex"] * effort  # a back arches further than it hollows
    length = gait["surge"] * wave(2, 0.03, 1)[:, 1] + gait["reach"] * wave(1, flex_lag + 0.02, 1)[:, 1]
    # In a gallop the hips swing to one side as they come under the body.
    swing = np.minimum(gait["bound"] / 0.3, 1.0)
    sway = (1 - swing) * wave(1, gait["sway_lag"], -1)[:, 1] + swing * wave(1, gait["sway_lag"], 1)[:, 1]
    # The head's weight makes it follow the shoulders late. A negative gain holds it against them.
    follows = 1 - 2 * np.minimum(gait["spring"][:, 1] / 0.7, 1.0)
    neck = gait["nod"] * follows * wave(2, 0.06, 1)[:, 0] - gait["pump"] * wave(1, 0.02, 1)[:, 0]
    return TrunkMotion(
        rise,
        (gait["sway"] * sway)[:, None] * (-0.35, 0.65),
        gait["hip_roll"] * wave(1, gait["hip_roll_lag"], -1)[:, 1],
        extension,
        length,
        neck,
    )
