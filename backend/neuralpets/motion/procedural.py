"""Our own motion: a procedural animal that walks, trots, gallops, turns, jumps, sits and lies down."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from neuralpets_core.motion import figure
from neuralpets_core.motion.drive import FORWARD, GAZE, JUMP, NOD, PAST, REST, SIT, TURN, WAG, Drive, Wish
from neuralpets_core.motion.figure import LEGS, RATE, Clip
from neuralpets_core.motion.limb_ik import Limb

from .footfalls import foot_track, plan_swings

LEG_METRES = 0.42
FLIGHT_STEPS = 13
GAIT_SPEEDS = {"walk": 1.7, "trot": 4.0, "run": 8.5}

_GRAVITY = 9.81 / LEG_METRES
_LIMBS = (
    Limb((0.36, 0.42, 0.18), -1.0, least_hock=-0.25, most_bend=2.75),
    Limb((0.38, 0.40, 0.26), 1.0, most_bend=2.75),
)
_SIDES = np.array([1.0, -1.0, 1.0, -1.0])
_TRUNK = 1.1
# Rows: standing, sitting, lying. Columns: front, hind.
_GIRDLE_HEIGHTS = np.array([[0.88, 0.92], [0.88, 0.27], [0.36, 0.27]])
_TOES_FORWARD = np.array([[0.57, -0.58], [0.57, -0.14], [1.02, -0.24]])
_TOES_OUT = np.array([[0.11, 0.12], [0.11, 0.2], [0.13, 0.22]])
_CANNON_ANGLES = np.array([[-0.22, -0.15], [-0.22, -1.5], [-1.5, -1.5]])


def random_wishes(seconds: float, seed: int) -> Iterator[Wish]:
    """A wish per step: every gait, turn, start, stop and action, in random order."""
    random = np.random.default_rng(seed)
    left = int(seconds * RATE)
    while left > 0:
        kind = random.choice(["stand", "move", "jump", "sit", "rest"], p=[0.17, 0.53, 0.14, 0.08, 0.08])
        speed = random.choice(
            [0.0, random.uniform(0.3, 9.5), *GAIT_SPEEDS.values()], p=[0.1, 0.3, 0.25, 0.15, 0.2]
        )
        turn = random.choice([0.0, random.normal(0, 0.6), random.uniform(-2.4, 2.4)])
        steps = int(random.uniform(0.8, 3.5) * RATE)
        if kind == "move":
            wishes = [Wish(speed, turn)] * steps
        elif kind == "jump":
            speed = random.choice([0.0, random.uniform(0.0, 4.5)])
            wishes = [Wish(speed)] * RATE + [Wish(speed, jump=True)] + [Wish(speed)] * (3 * RATE // 2)
        else:
            wishes = [Wish(posture=kind)] * (steps + (RATE if kind != "stand" else 0))
        yield from wishes[:left]
        left -= len(wishes)


def generate_clips(minutes: float, seed: int = 0) -> list[Clip]:
    """Random motion, a clip a minute."""
    seeds = range(1000 * seed, 1000 * seed + int(np.ceil(minutes)))
    return [simulate_clip(list(random_wishes(60 * minutes / len(seeds), each)), each) for each in seeds]


def simulate_clip(wishes: Sequence[Wish], seed: int = 0) -> Clip:
    """The procedural animal's answer to a wish per step."""
    drive = Drive(FLIGHT_STEPS, seed)
    rows = np.array([drive.step(wish)[PAST] for wish in wishes])
    heading = np.cumsum(rows[:, TURN]) / RATE
    travel = rows[:, FORWARD, None] * np.stack([np.cos(heading), np.sin(heading)], axis=1) / RATE
    root = np.column_stack([np.cumsum(travel, axis=0), heading])
    postures = np.column_stack([1 - rows[:, SIT] - rows[:, REST], rows[:, SIT], rows[:, REST]])
    edges = np.flatnonzero(np.diff(rows[:, JUMP] >= 0.5, prepend=False))
    flights = [(int(takeoff), int(takeoff) + FLIGHT_STEPS) for takeoff in edges[::2]]

    toes, swinging, bearing = _feet(rows, root, postures, flights)
    height, tilt = _leap(len(rows), flights)
    pose = np.zeros((len(rows), 24, 3))
    _pose_trunk(pose, rows, postures, toes, bearing, height[:, None] + tilt[:, None] * (1, -1))
    _pose_head_and_tail(pose, rows, tilt)
    tucked = np.maximum(height[:, None] + tilt[:, None] * (1, 1, -1, -1), 0.0)
    toes[..., 2] += 1.25 * tucked * np.minimum(3 * np.sin(np.pi * swinging), 1.0)
    _pose_legs(pose, rows, postures, toes, swinging)
    return Clip(f"generated {seed}", figure.placed(pose, root), LEG_METRES)


def _feet(
    rows: np.ndarray, root: np.ndarray, postures: np.ndarray, flights: list[tuple[int, int]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    speed = rows[:, FORWARD]
    homes = np.zeros((len(rows), 4, 3))
    homes[..., 0] = np.repeat(postures @ _TOES_FORWARD, 2, axis=1)
    narrowing = np.interp(speed, (0, 4), (1.0, 0.7))[:, None]  # a fast animal tracks under its middle
    homes[..., 1] = np.repeat(postures @ _TOES_OUT, 2, axis=1) * _SIDES * narrowing
    homes = figure.placed(homes, root)[..., :2]
    tracks = [
        foot_track(swings, homes[:, leg]) for leg, swings in enumerate(plan_swings(speed, homes, flights))
    ]
    places, swinging, bearing = (np.stack(part, axis=1) for part in zip(*tracks, strict=True))
    clearance = np.interp(speed, (0, 1.7, 4, 9), (0.08, 0.11, 0.17, 0.3))[:, None] * (1.15, 1.15, 0.9, 0.9)
    lift = clearance * np.sin(np.pi * swinging**0.85)
    return figure.seen_from(np.dstack([places, lift]), root), swinging, bearing


def _leap(count: int, flights: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """The rise of the body through crouch, flight and landing, and how far the chest is above the hips."""
    height, tilt = np.zeros(count), np.zeros(count)
    for takeoff, landing in flights:
        since = np.arange(count) - takeoff
        flight = landing - takeoff
        height += np.maximum(0.5 * _GRAVITY * since * (flight - since) / RATE**2, 0.0)
        height += np.interp(
            since, (-13, -6, -3, 0, flight, flight + 3, flight + 12), (0, -0.2, -0.2, 0, 0, -0.2, 0)
        )
        tilt += np.interp(
            since, (-9, -5, 0, flight, flight + 4, flight + 9), (0, 0.02, 0.22, -0.16, -0.02, 0)
        )
    return gaussian_filter1d(height, 0.8), gaussian_filter1d(tilt, 1.0)


def _pose_trunk(
    pose: np.ndarray,
    rows: np.ndarray,
    postures: np.ndarray,
    toes: np.ndarray,
    bearing: np.ndarray,
    leap: np.ndarray,
) -> None:
    speed, turn = rows[:, FORWARD], rows[:, TURN]
    load = gaussian_filter1d(np.sin(np.pi * bearing), 1.0, axis=0)
    support = load[:, ::2] + load[:, 1::2]
    support -= gaussian_filter1d(support, 8, axis=0)
    # A walking body vaults over its legs; a running one sinks into them.
    spring = np.interp(speed, (0, 2.2, 3.4, 5.5, 7.5), (0.04, 0.06, -0.06, -0.06, -0.11))
    crouch = np.interp(speed, (0, 1.7, 9), (0.0, 0.025, 0.06))
    heights = postures @ _GIRDLE_HEIGHTS + spring[:, None] * support - crouch[:, None] + leap
    reach = (toes[..., 0] - np.repeat(postures @ _TOES_FORWARD, 2, axis=1)).clip(-0.6, 0.6)
    gathered = gaussian_filter1d(reach @ (-0.25, -0.25, 0.25, 0.25), 1.0) * np.interp(speed, (5, 7.5), (0, 1))
    half = np.sqrt((_TRUNK - 0.2 * gathered) ** 2 - (heights[:, 0] - heights[:, 1]) ** 2) / 2
    lean = np.arctan(speed * turn / _GRAVITY) * 0.7
    curve = 0.09 * turn / (1 + 0.25 * speed)
    for girdle, (landmark, end) in enumerate(((figure.CHEST, 1), (figure.PELVIS, -1))):
        pair = slice(2 * girdle, 2 * girdle + 2)
        uneven = load[:, pair] @ (1, -1) * np.interp(speed, (2, 5), (1.0, 0.4))
        centre = np.column_stack([end * half, 0.5 * lean + 0.012 * uneven, heights[:, girdle]])
        across = np.column_stack([0 * lean, np.cos(lean), 0.09 * uneven - np.sin(lean)])
        for leg in range(4)[pair]:
            pose[:, LEGS[leg, 0]] = centre + 0.12 * _SIDES[leg] * across
            pose[:, LEGS[leg, 0], 0] += (0.2, 0.06)[girdle] * reach[:, leg]  # the shoulder blade slides
        pose[:, landmark] = centre + np.array([0.0, 0.0, (0.14, 0.1)[girdle]])
    pose[:, figure.BACK] = (pose[:, figure.CHEST] + pose[:, figure.PELVIS]) / 2
    pose[:, figure.BACK, 1] += (
        0.035 * (reach[:, 3] - reach[:, 2]) * np.interp(speed, (2, 5), (1, 0.3)) - curve
    )
    pose[:, figure.BACK, 2] += 0.2 * gathered + 0.04 * rows[:, SIT]
    pose[:, figure.BACK, 0] -= 0.04 * rows[:, SIT]


def _pointing(length: float, turn: np.ndarray, rise: np.ndarray) -> np.ndarray:
    return length * np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])


def _lagging(values: np.ndarray, steps: float) -> np.ndarray:
    return lfilter([1 / steps], [1, 1 / steps - 1], values - values[0]) + values[0]


def _pose_head_and_tail(pose: np.ndarray, rows: np.ndarray, tilt: np.ndarray) -> None:
    speed, gaze, nod, lowered = rows[:, FORWARD], rows[:, GAZE], rows[:, NOD], rows[:, SIT] + rows[:, REST]
    chest_bob, hip_bob = (
        (pose[:, point, 2] - _lagging(pose[:, point, 2], 5)).clip(-0.12, 0.12)
        for point in (figure.CHEST, figure.PELVIS)
    )
    carriage = np.interp(speed, (0, 1.7, 4, 9), (0.7, 0.52, 0.45, 0.28)) + 0.25 * rows[:, SIT]
    neck = carriage + 0.6 * nod - 1.3 * chest_bob + 0.6 * tilt  # the neck soaks up the chest's bounce
    pose[:, figure.HEAD] = pose[:, figure.CHEST] + _pointing(0.42, 0.55 * gaze, neck)
    muzzle = -0.25 + 0.25 * (carriage - 0.7) + nod + 0.6 * _lagging(chest_bob, 2) + 0.5 * tilt
    pose[:, figure.NOSE] = pose[:, figure.HEAD] + _pointing(0.38, gaze, muzzle)

    trunk = pose[:, figure.BACK] - pose[:, figure.PELVIS]
    pose[:, figure.TAIL_BASE] = pose[:, figure.PELVIS] - 0.25 * trunk
    rise = -0.45 + _lagging(np.interp(speed, (0, 4, 9), (0, 0.15, 0.2)), 6) - 1.8 * hip_bob
    side = np.pi - 1.9 * rows[:, WAG] - 0.15 * _lagging(rows[:, TURN], 4)
    pose[:, figure.TAIL_MIDDLE] = pose[:, figure.TAIL_BASE] + _pointing(0.3, side, rise)
    whip = np.pi + 1.7 * _lagging(side - np.pi, 3)
    droop = _lagging(rise, 2.5) - 0.15 + 0.25 * lowered
    pose[:, figure.TAIL_TIP] = pose[:, figure.TAIL_MIDDLE] + _pointing(0.3, whip, droop)


def _pose_legs(
    pose: np.ndarray, rows: np.ndarray, postures: np.ndarray, toes: np.ndarray, swinging: np.ndarray
) -> None:
    vigour = np.interp(rows[:, FORWARD], (0, 1.7, 4), (0.5, 0.85, 1.1)) + 0.5 * rows[:, JUMP]
    for leg in range(4):
        girdle = leg // 2
        limb, top = _LIMBS[girdle], pose[:, LEGS[leg, 0]]
        line = toes[:, leg] - top
        drop = np.maximum(np.hypot(line[:, 1], line[:, 2]), 1e-6)
        fold = np.sin(np.pi * swinging[:, leg] ** 0.75) ** 2 * vigour * (1.5, 0.25)[girdle]
        sweep = np.arctan2(-line[:, 0], drop) * postures[:, 0]
        cannon = postures @ _CANNON_ANGLES[:, girdle] + sweep + fold
        angles = np.array([limb.solve(*each) for each in zip(line[:, 0], -drop, cannon, strict=True)])
        down = line * (0, 1, 1) / drop[:, None]
        segments = np.cos(angles)[..., None] * down[:, None] - np.sin(angles)[..., None] * (1, 0, 0)
        pose[:, LEGS[leg, 1:]] = top[:, None] + np.cumsum(segments * np.array(limb.lengths)[:, None], axis=1)
