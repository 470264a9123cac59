"""When and where each foot of the generated animal steps. Times are in steps of the controller."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from neuralpets_core.motion.figure import RATE

# Gaits by speed in leg lengths a second: a lateral-sequence walk, a trot and a transverse gallop.
_SPEEDS = (0.0, 1.7, 2.4, 3.2, 4.0, 5.5, 7.0, 9.5)
_STRIDES_A_SECOND = (1.25, 1.5, 1.8, 2.1, 2.3, 2.6, 2.75, 3.0)
_SHARE_PLANTED = (0.7, 0.65, 0.6, 0.48, 0.43, 0.38, 0.32, 0.26)
_WALK, _TROT, _GALLOP = (0.23, 0.73, 0.0, 0.5), (0.5, 1.0, 0.0, 0.5), (0.44, 0.58, 0.0, 0.14)
_DELAYS = np.array([_WALK] * 3 + [_TROT] * 3 + [_GALLOP] * 2)  # behind the left hind foot, in cycles

_LONGEST_STANCE = 0.9  # how far the body may travel over a planted foot
_SHORTEST_STEP = 0.03


@dataclass
class FootSwing:
    lift: float
    land: float
    leap: bool = False


def plan_swings(
    speed: np.ndarray, homes: np.ndarray, flights: list[tuple[int, int]]
) -> list[list[FootSwing]]:
    """The swings of each leg. `homes` (T, 4, 2) is where the feet would stand at each moment."""
    drift = np.linalg.norm(np.gradient(homes, axis=0), axis=-1)
    busy = maximum_filter1d(drift.max(axis=1) * RATE > 0.12, 7)
    for takeoff, landing in flights:
        busy[takeoff : landing + 4] = False
    swings: list[list[FootSwing]] = [[] for _ in range(4)]
    for start, end in np.flatnonzero(np.diff(busy, prepend=False, append=False)).reshape(-1, 2):
        pace = speed[np.minimum(np.arange(start, end) + 3, len(speed) - 1)]
        frequency = np.interp(pace, _SPEEDS, _STRIDES_A_SECOND) / RATE
        duration = (1 - np.interp(pace, _SPEEDS, _SHARE_PLANTED)) / frequency
        for leg in range(4):
            cycles = np.maximum.accumulate(np.cumsum(frequency) - np.interp(pace, _SPEEDS, _DELAYS[:, leg]))
            cycles -= np.interp(pace[0], (1, 3), (0.1, 0.25))  # the left hind foot sets off first
            for count in range(int(np.ceil(cycles[0])), int(np.floor(cycles[-1])) + 1):
                lift = float(np.interp(count, cycles, np.arange(len(cycles))))
                swings[leg].append(FootSwing(start + lift, start + lift + duration[int(lift)]))
    travelled = np.cumsum(drift, axis=0)
    return [_within_reach(_with_leaps(swings[leg], flights, leg < 2), travelled[:, leg]) for leg in range(4)]


def _with_leaps(swings: list[FootSwing], flights: list[tuple[int, int]], front: bool) -> list[FootSwing]:
    """The front feet leave first and land first."""
    for takeoff, landing in flights:
        leap = FootSwing(takeoff - 4, landing, True) if front else FootSwing(takeoff, landing + 3, True)
        last_lift = leap.lift - 6
        before = [
            FootSwing(s.lift, min(s.land, leap.lift - 2.5), s.leap) for s in swings if s.lift < last_lift
        ]
        swings = [*before, leap, *(swing for swing in swings if swing.lift > leap.land + 2)]
    return swings


def _within_reach(swings: list[FootSwing], travelled: np.ndarray) -> list[FootSwing]:
    """Lift early where a leg would be left behind, and drop the steps that lead nowhere."""
    steps = np.arange(len(travelled))
    kept: list[FootSwing] = []
    for swing in swings:
        if kept and not kept[-1].leap:  # a change of gait can bring a step forward
            kept[-1].land = min(kept[-1].land, max(swing.lift - 2.5, kept[-1].lift + 3))
        landed = kept[-1].land if kept else 0.0
        if swing.lift < landed + 1:
            continue
        at_landing, before, after = np.interp([landed, swing.lift - 12, swing.land + 8], steps, travelled)
        room = _LONGEST_STANCE if swing.lift - landed < RATE else _LONGEST_STANCE / 2
        swing.lift = min(swing.lift, max(float(np.interp(at_landing + room, travelled, steps)), landed + 2))
        if swing.leap or after - before > _SHORTEST_STEP:
            kept.append(swing)
    return kept


def foot_track(swings: list[FootSwing], home: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One foot's place (T, 2), and its progress from 0 to 1 through swings (T,) and short stances (T,)."""
    steps = np.arange(len(home))
    place = np.tile(home[0], (len(home), 1))
    swinging, bearing = np.zeros(len(home)), np.zeros(len(home))
    spot = home[0]
    for swing, following in zip(swings, [*swings, FootSwing(np.inf, np.inf)][1:], strict=True):
        stance = following.lift - swing.land
        middle = swing.land + min(stance / 2, 12)
        target = np.array([np.interp(middle, steps, home[:, axis]) for axis in range(2)])
        air = steps[int(np.ceil(swing.lift)) : int(np.ceil(swing.land))]
        progress = (air - swing.lift) / (swing.land - swing.lift)
        eased = progress * progress * (3 - 2 * progress)
        # Seen from the body a fast foot would trail and overreach on a pure ease, so it partly rides along.
        ends = np.array([np.interp([swing.lift, swing.land], steps, home[:, axis]) for axis in range(2)]).T
        riding = home[air] + (spot - ends[0]) + eased[:, None] * (target - ends[1] - spot + ends[0])
        ride = 0.9 if swing.leap else float(np.clip(np.linalg.norm(target - spot) / 4, 0.0, 0.6))
        place[air] = (1 - ride) * (spot + eased[:, None] * (target - spot)) + ride * riding
        swinging[air] = progress
        ground = steps[int(np.ceil(swing.land)) : int(min(np.ceil(following.lift), len(home)))]
        place[ground] = spot = target
        if stance < RATE:
            bearing[ground] = (ground - swing.land) / stance
    return place, swinging, bearing
