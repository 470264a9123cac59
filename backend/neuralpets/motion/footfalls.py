"""When and where each foot of the generated animal steps. Times are in steps of the controller."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from neuralpets_core.geometry.vectors import smoothstep
from neuralpets_core.motion.figure import RATE

from .gait_parameters import GaitSet

_GAIT_CHANGE_STEPS = 6.0
_LONGEST_STANCE = 1.05  # how far the body may travel over a planted foot
_SHORTEST_STEP = 0.03


@dataclass
class FootSwing:
    lift: float
    land: float
    leap: bool = False


def lagging(values: np.ndarray, steps: float) -> np.ndarray:
    """A first-order lag along the first axis."""
    return lfilter([1 / steps], [1, 1 / steps - 1], values - values[0], axis=0) + values[0]


def plan_swings(
    gaits: GaitSet, speed: np.ndarray, turn: np.ndarray, homes: np.ndarray, flights: list[tuple[int, int]]
) -> list[list[FootSwing]]:
    """The swings of each leg. `homes` (T, 4, 2) is where the feet would stand at each moment."""
    drift = np.linalg.norm(np.gradient(homes, axis=0), axis=-1)
    # A leg reaches less far sideways, so a turn on the spot takes quick, short steps.
    pivoting = np.minimum(np.abs(turn) / 2.0, 1.0) * np.interp(np.abs(speed), (0.5, 2.0), (1.0, 0.0))
    busy = maximum_filter1d(drift.max(axis=1) * RATE > 0.12, 7)
    for takeoff, landing in flights:
        busy[takeoff : landing + 4] = False
    swings: list[list[FootSwing]] = [[] for _ in range(4)]
    for start, end in np.flatnonzero(np.diff(busy, prepend=False, append=False)).reshape(-1, 2):
        pace = speed[np.minimum(np.arange(start, end) + 3, len(speed) - 1)]
        gait = gaits.at(pace)
        frequency, delays = gait["frequency"] / RATE, lagging(gait["delays"], _GAIT_CHANGE_STEPS)
        frequency *= 1 + 0.45 * pivoting[start:end]
        duration = (1 - gait["duty"]) / frequency
        for leg in range(4):
            cycles = np.maximum.accumulate(np.cumsum(frequency) - delays[:, leg])
            cycles -= np.interp(pace[0], (1, 3), (0.1, 0.25))  # the left hind foot sets off first
            for count in range(int(np.ceil(cycles[0])), int(np.floor(cycles[-1])) + 1):
                lift = float(np.interp(count, cycles, np.arange(len(cycles))))
                swings[leg].append(FootSwing(start + lift, start + lift + duration[int(lift)]))
    travelled = np.cumsum(drift * (1 + 0.7 * pivoting[:, None]), axis=0)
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


def foot_track(swings: list[FootSwing], home: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One foot's place (T, 2), and its progress from 0 to 1 through each swing (T,)."""
    steps = np.arange(len(home))
    place = np.tile(home[0], (len(home), 1))
    swinging = np.zeros(len(home))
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
    return place, swinging


def stride_angle(swings: list[FootSwing], count: int) -> np.ndarray:
    """(T,): a whole turn a stride, even in time, and a multiple of 2 pi in the middle of each stance."""
    times, strides = [-1.0], [0.0]
    for index, swing in enumerate(swings):
        landed = swings[index - 1].land if index else -np.inf
        lifts = swings[index + 1].lift if index + 1 < len(swings) else np.inf
        times += [
            swing.lift - min((swing.lift - landed) / 2, 9),
            swing.land + min((lifts - swing.land) / 2, 9),
        ]
        strides += [index, index + 1]
    return 2 * np.pi * np.interp(np.arange(count), np.maximum.accumulate(times), strides)


def paw_pitch(swings: list[FootSwing], count: int) -> tuple[np.ndarray, np.ndarray]:
    """(T,) each, from 0 to 1: the heel's rise before a foot lifts, and the paw's curl in the air."""
    steps, heel, curl = np.arange(count), np.zeros(count), np.zeros(count)
    for index, swing in enumerate(swings):
        peel = min(0.45 * (swing.lift - swings[index - 1].land), 6.0) if index else 6.0
        near = steps[max(int(swing.lift - peel), 0) : int(swing.land) + 1]
        progress = (near - swing.lift) / (swing.land - swing.lift)
        heel[near] += smoothstep(swing.lift - peel, swing.lift + 0.5, near) * smoothstep(0.75, 0.3, progress)
        # It opens a little past flat as the leg reaches forward.
        curl[near] += smoothstep(0.0, 0.3, progress) * smoothstep(0.8, 0.35, progress)
        curl[near] -= 0.18 * smoothstep(0.6, 0.82, progress) * smoothstep(1.0, 0.85, progress)
    return heel, curl


def contacts(swings: list[FootSwing], count: int, per_step: int) -> np.ndarray:
    """(T * per_step,) bool: whether the foot is down."""
    planted = np.ones(count * per_step, bool)
    for swing in swings:
        planted[round(swing.lift * per_step) : round(swing.land * per_step)] = False
    return planted
