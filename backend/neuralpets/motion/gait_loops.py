"""Makes training motion of an animator's actions, which are short, loop, and run on the spot."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_closing, distance_transform_edt, gaussian_filter1d

from neuralpets_core.geometry.vectors import smoothstep
from neuralpets_core.motion import figure
from neuralpets_core.motion.figure import LANDMARKS, RATE, TOES, Clip

from .labels import root_path, runs

_EXTENDED_SECONDS = 90


def _stances(poses: np.ndarray) -> np.ndarray:
    """(T - 1, 4) bool: the steps in which a foot is low and goes back, under poses that face +X."""
    toes = poses[:, TOES]
    heights = (toes[1:, :, 2] + toes[:-1, :, 2]) / 2
    low = heights <= np.maximum(heights.min(axis=0), 0.0) + np.maximum(0.25 * np.ptp(heights, axis=0), 0.04)
    return low & (np.diff(toes[..., 0], axis=0) < -0.2 / RATE)


def _treadmill_speed(poses: np.ndarray) -> float:
    """How fast the ground would have to run back under the poses; 0 if the feet do not stride."""
    stances, moves = _stances(poses), np.diff(poses[:, TOES, 0], axis=0)
    if (moves * stances).sum(axis=0).max() > -0.15 or stances.mean() < 0.12:
        return 0.0
    return -float(moves[stances].mean()) * RATE


def _gait_cycle(poses: np.ndarray, stand: np.ndarray) -> np.ndarray | None:
    """The poses as a loop whose last is its first, if they are a short gait that stays on the spot."""
    middle = figure.girdles(poses - stand).mean(axis=1)
    if (
        not 4 <= len(poses) <= 4 * RATE
        or np.ptp(middle[:, :2], axis=0).max() > 0.5
        or middle[:, 2].max() > 0.45
    ):
        return None
    moves = np.abs(np.diff(poses[:, :LANDMARKS], axis=0)).mean(axis=(1, 2))
    poses = poses[np.append(True, moves > 0.1 * moves.mean())]  # exporters pad a loop with its last frame
    gap = np.abs(poses[-1] - poses[0])[:LANDMARKS].mean()
    if len(poses) < 4 or gap > 2.5 * moves.mean():
        return None
    loop = np.concatenate([poses if gap > 0.5 * moves.mean() else poses[:-1], poses[:1]])
    return loop if _treadmill_speed(loop) else None


def _without_sliding(loop: np.ndarray, stand: np.ndarray, speed: float) -> np.ndarray:
    """Moves each foot back at one speed while it is down, and lifts it clear while it is up."""
    count = len(loop) - 1
    thrice = np.concatenate([loop[:-1], loop[:-1], loop])
    for leg, stance in enumerate(_stances(thrice).T):
        toe, down = thrice[:, TOES[leg]].copy(), np.zeros(len(thrice), bool)
        for start, stop in runs(binary_closing(stance, np.ones(3))):
            span = slice(start, stop + 1)
            if toe[start, 0] - toe[stop, 0] > 0.1:
                toe[span], down[span] = toe[span].mean(axis=0), True
                toe[span, 0] -= (np.arange(start, stop + 1) - (start + stop) / 2) * speed / RATE
        if not down.any():
            continue
        fixes = (toe - thrice[:, TOES[leg]])[down].T
        fix = np.column_stack([np.interp(np.arange(len(down)), np.flatnonzero(down), each) for each in fixes])
        heights, sole = thrice[:, TOES[leg], 2], stand[TOES[leg], 2]
        least = sole + 0.03 * np.minimum(distance_transform_edt(~down), 3)
        fix[:, 2] = np.where(down, sole, np.maximum(heights, least)) - heights
        thrice[:, figure.LEGS[leg, 1:]] += fix[:, None] * np.array([0.4, 0.8, 1.0])[:, None]
    return thrice[[*range(count, 2 * count), count]]


def travelling(points: np.ndarray) -> np.ndarray:
    """The clip, set moving if it runs on the spot."""
    if len(points) < 4:
        return points
    root = root_path(points)
    if np.ptp(root[:, :2], axis=0).max() > 0.5:
        return points
    poses = figure.seen_from(points, root.mean(axis=0))
    speed = _treadmill_speed(poses)
    return poses + np.outer(np.arange(len(poses)) / RATE, (speed, 0, 0))[:, None] if speed else points


def extend_action(clip: Clip, rest: np.ndarray) -> Clip:
    """An action, entered from the rest pose and left for it. A gait also gains other speeds, and turns."""
    home = root_path(np.tile(rest, (2, 1, 1)))[0]
    stand, poses = figure.seen_from(rest, home), figure.seen_from(clip.points, home)
    drift = (poses[-1] - poses[0]).mean(axis=0) * (1, 1, 0)
    travels = np.linalg.norm(drift) > 0.5
    if clip.rotations is not None:  # as further rows, which are looped and blended with the landmarks
        stand, poses = (
            np.vstack([stand, np.zeros_like(clip.rotations[0])]),
            np.hstack([poses, clip.rotations]),
        )
    drift = np.outer(np.arange(len(stand)) < LANDMARKS, drift)
    still = poses - np.linspace(0, 1, len(poses))[:, None, None] * drift
    if (loop := _gait_cycle(still if travels else poses, stand)) is not None:
        speed = _treadmill_speed(loop)
        rows = _at_varied_speeds(_without_sliding(loop, stand, speed), stand, speed)
    else:
        ease = smoothstep(0.0, 1.0, np.linspace(-1, 1, 2 * RATE))[:, None, None]
        before, after = stand + ease * (poses[0] - stand), stand + drift + ease[::-1] * (still[-1] - stand)
        rows = np.concatenate([before, poses, after])
    return replace(
        clip, points=rows[:, :LANDMARKS], rotations=None if clip.rotations is None else rows[:, LANDMARKS:]
    )


def _at_varied_speeds(cycle: np.ndarray, stand: np.ndarray, speed: float) -> np.ndarray:
    """Strides shrink with speed and bend with turns, which keeps the feet planted."""
    random = np.random.default_rng(0)
    segments = _EXTENDED_SECONDS // 2
    efforts = random.choice([0.0, 0.4, 0.7, 1.0], segments, p=[0.2, 0.15, 0.15, 0.5])
    turns = random.uniform(-1, 1, segments) * random.choice([0.0, 2.0], segments)
    effort, turn = (gaussian_filter1d(np.repeat(each, 2 * RATE), 0.2 * RATE) for each in (efforts, turns))
    stepping = np.clip(np.maximum(2.5 * effort, 3 * np.abs(turn)), 0, 1)
    clock = np.cumsum(np.where(stepping > 0.02, 1.0, 0.0))
    swing = CubicSpline(np.arange(len(cycle)), cycle - stand, bc_type="periodic")(clock)
    poses = stand + swing * np.stack([effort, stepping, np.maximum(effort, 0.7 * stepping)], axis=1)[:, None]
    stride = swing[:, TOES, 0] - swing[:, TOES, 0].mean(axis=0)
    for leg, joints in enumerate(figure.LEGS):
        poses[:, joints[1:]] = figure.turned(poses[:, joints[1:]], turn * stride[:, leg] / speed)
    heading = np.cumsum(turn) / RATE
    travel = (speed * effort / RATE)[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    poses[:, :LANDMARKS] = figure.placed(
        poses[:, :LANDMARKS], np.column_stack([np.cumsum(travel, axis=0), heading])
    )
    return poses
