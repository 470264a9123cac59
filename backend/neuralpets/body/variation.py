"""The ways in which one animal differs from another of its kind."""

from collections import defaultdict
from dataclasses import astuple

import numpy as np
from scipy.spatial.transform import Rotation

from neuralpets_core.body.proportions import (
    EAR,
    JAW_END,
    MUZZLE,
    MUZZLE_END,
    NECK_BASE,
    RIBS,
    SKULL,
    BodyProportions,
)

# Standard deviations: of a size's logarithm, of an angle in radians, or of a shift in rib radii.
SPREADS = {
    **{"size": 0, "length": 0.08, "width": 0.1, "ribs": 0.08, "loin": 0.12, "rump": 0.09, "arch": 0.14},
    **{"legs": 0.09, "hind_legs": 0.04, "upper_legs": 0.08, "cannons": 0.14, "leg_girth": 0.16, "paws": 0.12},
    **{"thighs": 0.1, "stance": 0.08, "neck_length": 0.16, "neck_girth": 0.13, "neck_lift": 0.08},
    **{"head": 0.1, "skull": 0.08, "muzzle_length": 0.15, "muzzle_girth": 0.12},
    **{"ear_length": 0.25, "ear_width": 0.2, "ear_droop": 0.35},
    **{"tail_length": 0.3, "tail_girth": 0.22, "tail_brush": 0.18, "tail_lift": 0.08},
}


def random_traits(random: np.random.Generator) -> dict[str, float]:
    return {name: spread * float(np.clip(random.normal(), -2, 2)) for name, spread in SPREADS.items()}


def _rotate_and_scale(table: np.ndarray, pivot: np.ndarray, axis: int, angle: float, length: float) -> None:
    table[:, :3] = (
        pivot[:3] + Rotation.from_rotvec(angle * np.eye(3)[axis]).apply(table[:, :3] - pivot[:3]) * length
    )


def _stretch_leg(leg: np.ndarray, factors: list[float]) -> np.ndarray:
    """Scales the bones above the ball, which stays on the ground. Returns how far the leg's top moves."""
    top = leg[0].copy()
    steps = np.diff(leg[:-1, :3], axis=0) * np.array(factors)[:, None]
    leg[:-2, :3] = leg[-2, :3] - steps[::-1].cumsum(axis=0)[::-1]
    leg[:, 1] -= leg[0, 1] - top[1]
    return leg[0, 2] - top[2]


def varied(animal: BodyProportions, **traits: float) -> BodyProportions:
    """Traits are those of `SPREADS`."""
    assert traits.keys() <= SPREADS.keys(), traits.keys() - SPREADS.keys()
    given = defaultdict(float, traits)
    factor = {name: float(np.exp(given[name])) for name in SPREADS}
    spine, neck, tail, trunk, front, hind, head, widths = astuple(animal)

    legs, upper, cannon = factor["legs"], factor["upper_legs"], factor["cannons"]
    back = legs * factor["hind_legs"]
    rises = [
        _stretch_leg(hind, [back**0.6 * upper, back * upper, back * cannon]),
        _stretch_leg(front, [1, legs**0.6 * upper, legs * upper, legs * cannon]),
    ]
    ends = hind[0, 1], front[0, 1]

    def trunk_offset(y: np.ndarray) -> np.ndarray:
        """The displacement of the trunk at `y`."""
        fraction = ((y - ends[0]) / (ends[1] - ends[0])).clip(0, 1)
        arch = given["arch"] * animal.trunk[RIBS, 3] * np.sin(np.pi * fraction)
        along = (fraction - 0.5) * (ends[1] - ends[0]) * (factor["length"] - 1)
        return np.stack([0 * y, along, np.interp(fraction, (0, 1), rises) + arch, 0 * y], axis=-1)

    for table, flat in ((neck, 1), (tail, 1), (front, 0), (hind, 0)):
        table += trunk_offset(table[:1, 1]) * (1, 1, flat, 1)
    spine += trunk_offset(spine[:, 1])
    trunk += trunk_offset(trunk[:, 1])
    girths = [factor["ribs"], (factor["ribs"] * factor["loin"]) ** 0.5, factor["loin"], factor["rump"]]
    growth = trunk[:5, 3] * (np.array([*girths, factor["ribs"]]) - 1)
    trunk[:5, 2:] += growth[:, None] * (-1, 1)  # the back stays where it is
    widths[:2] *= factor["width"]
    for leg in (front, hind):
        leg[:, 0] *= factor["width"] * factor["stance"] ** np.linspace(0, 1, len(leg))
        leg[-4:, 3] *= factor["leg_girth"] ** np.array([0.5, 1, 1, 1])
        leg[-1, 3] *= factor["paws"]
        leg[:-3, 3] *= factor["thighs"]

    muzzle = neck[2] - neck[1]
    _rotate_and_scale(neck[:2], spine[-1], 0, -given["neck_lift"], factor["neck_length"])
    neck[2, :3] = neck[1, :3] + muzzle[:3] * factor["head"]
    neck[:2, 3] *= factor["neck_girth"]
    trunk[NECK_BASE, 3] *= factor["neck_girth"] ** 0.5
    _rotate_and_scale(tail, tail[0].copy(), 0, given["tail_lift"], factor["tail_length"])
    tail[:, 3] *= factor["tail_girth"] ** np.array([0.5, 1, 1, 1, 1, 1])
    tail[2:5, 3] *= factor["tail_brush"]

    for row in (MUZZLE_END, JAW_END):
        head[row, 1] = head[row - 1, 1] + (head[row, 1] - head[row - 1, 1]) * factor["muzzle_length"] ** 1.5
    head[MUZZLE:EAR, 3] *= factor["muzzle_girth"]
    head[:MUZZLE, 3] *= factor["skull"]
    ear = head[EAR:]
    ear[:, :3] += (ear[0, :3] - head[SKULL, :3]) * (factor["skull"] - 1)
    direction = ear[1] - ear[0]
    droop = np.arctan2(direction[0], direction[2])
    _rotate_and_scale(
        ear, ear[0].copy(), 1, np.clip(droop + given["ear_droop"], 0.1, 2.85) - droop, factor["ear_length"]
    )
    ear[:, 3] *= factor["ear_width"]
    tables = (table * factor["size"] for table in (spine, neck, tail, trunk, front, hind))
    return BodyProportions(*tables, head, widths)  # type: ignore[call-arg]
