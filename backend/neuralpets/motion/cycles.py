"""Makes training motion of an animator's actions, which are short, loop, and run on the spot."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from neuralpets_addon.motion import figure
from neuralpets_addon.motion.figure import RATE, TOES

from .labels import root_path

_REHEARSAL_SECONDS = 90


def _treadmill_speed(poses: np.ndarray) -> float:
    """How fast the ground would have to run back under poses that face +X; 0 if the feet do not stride."""
    toes = poses[:, TOES]
    if len(poses) < 4 or np.ptp(toes[..., 0], axis=0).min() < 0.2:
        return 0.0
    heights = (toes[1:, :, 2] + toes[:-1, :, 2]) / 2
    low = heights <= np.percentile(heights, 25, axis=0)
    speed = -float(np.median(np.diff(toes[..., 0], axis=0)[low])) * RATE
    return speed if speed > 0.3 else 0.0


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


def rehearsed(points: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """An action, entered from the rest pose and left for it. A gait also gains other speeds, and turns."""
    home = root_path(np.tile(rest, (2, 1, 1)))[0]
    stand, poses = figure.seen_from(rest, home), figure.seen_from(points, home)
    drift = (poses[-1] - poses[0]).mean(axis=0) * (1, 1, 0)
    still = poses - np.linspace(0, 1, len(poses))[:, None, None] * drift
    if len(poses) >= 4 and np.abs(still[-1] - still[0]).mean() < 0.04 and (speed := _treadmill_speed(still)):
        return _wandering(np.concatenate([still[:-1], still[:1]]), stand, speed)
    ease = np.clip(np.linspace(-1, 1, 2 * RATE), 0, 1)[:, None, None]
    ease = ease * ease * (3 - 2 * ease)
    before, after = stand + ease * (poses[0] - stand), stand + drift + ease[::-1] * (still[-1] - stand)
    return np.concatenate([before, poses, after])


def _wandering(cycle: np.ndarray, stand: np.ndarray, speed: float) -> np.ndarray:
    """Strides shrink with speed and bend with turns, which keeps the feet planted."""
    random = np.random.default_rng(0)
    spells = _REHEARSAL_SECONDS // 2
    efforts = random.choice([0.0, 0.4, 0.7, 1.0], spells, p=[0.2, 0.15, 0.15, 0.5])
    turns = random.uniform(-1, 1, spells) * random.choice([0.0, 2.0], spells)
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
    return figure.placed(poses, np.column_stack([np.cumsum(travel, axis=0), heading]))
