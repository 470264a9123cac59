"""Finds contacts, local phases, the root's path and the action labels in unlabelled clips."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation, gaussian_filter1d, median_filter

from neuralpets_core.motion import drive, figure
from neuralpets_core.motion.features import STANDING_PHASE
from neuralpets_core.motion.figure import RATE, TOES, TOPS, Clip
from neuralpets_core.motion.orientations import estimate_rotations

CONTACTS_PER_STEP = 4
_SETTLING_STEPS = 7  # a foot that stays down reaches its standing phase this long after it lands
_SHORTEST_FLIGHT = 8


@dataclass(frozen=True, eq=False)
class Stature:
    """How the animal stands, and how low it gets."""

    stand: np.ndarray  # (24, 3)
    deepest: np.ndarray  # (2,): the drop of the shoulders when it lies and of the hips when it sits
    rotations: np.ndarray  # (7, 3): what the clips' own rotations read when it stands


@dataclass(frozen=True, eq=False)
class LabelledClip:
    poses: np.ndarray  # (T, 24, 3), seen from the root
    rotations: np.ndarray  # (T, 7, 3)
    phases: np.ndarray  # (T, 4), rising
    timeline: np.ndarray  # (T, 9); see `drive`
    wished: np.ndarray  # (T, 9): the timeline as a wish would give it, without the stride's own sway
    usable: np.ndarray  # (T,) bool: upright, and on the floor rather than on furniture
    species: str = ""


def runs(flags: np.ndarray) -> np.ndarray:
    """(N, 2): where each stretch of true values starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _smooth(values: np.ndarray, seconds: float) -> np.ndarray:
    """A Gaussian blur in time that carries a steady motion on past the clip's ends."""
    pad = int(4 * seconds * RATE) + 1
    padded = np.pad(values, [(pad, pad)] + [(0, 0)] * (values.ndim - 1), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, seconds * RATE, axis=0)[pad:-pad]


def root_path(points: np.ndarray) -> np.ndarray:
    """(T, 3): the body's place and heading, without the sway of its gait."""
    front, hind = np.moveaxis(figure.girdles(points)[..., :2], 1, 0)
    left = (points[:, TOPS[::2], :2] - points[:, TOPS[1::2], :2]).sum(axis=1)
    forward = front - hind + 0.3 * left[:, ::-1] * (1, -1)  # still defined when the animal sits bolt upright
    heading = np.unwrap(np.arctan2(forward[:, 1], forward[:, 0]))
    return np.column_stack([_smooth((front + hind) / 2, 0.12), _smooth(heading, 0.15)])


def measure_proportions(clips: Sequence[Clip]) -> Stature:
    roots = [root_path(clip.points) for clip in clips]
    poses = np.concatenate([figure.seen_from(c.points, root) for c, root in zip(clips, roots, strict=True)])
    speed = np.concatenate([np.linalg.norm(np.gradient(root, axis=0), axis=1) for root in roots]) * RATE
    heights = figure.girdles(poses)[..., 2]
    grounded = poses[:, TOES, 2].min(axis=1) < 0.1
    upright = grounded & (heights.min(axis=1) > 0.85 * np.percentile(heights[grounded].min(axis=1), 95))
    still = upright & (speed <= max(0.15, np.percentile(speed[upright], 5)))
    stand = np.median(np.concatenate([poses[still], figure.mirrored(poses[still])]), axis=0)
    stand[:8, 1] = 0.0
    drops = 1 - heights / figure.girdles(stand)[:, 2]
    deepest = [np.percentile(drop[drop > 0.4], 35) if (drop > 0.4).any() else 0.65 for drop in drops.T]
    missing = np.full((figure.ROTATIONS, 3), np.nan)
    own = np.concatenate([[missing] * len(c.points) if c.rotations is None else c.rotations for c in clips])[
        still
    ]
    own = own[~np.isnan(own[:, 0, 0])]
    return Stature(stand, np.array(deepest), np.median(own, axis=0) if len(own) else np.zeros_like(missing))


def find_contacts(points: np.ndarray, soles: np.ndarray) -> np.ndarray:
    """(T * 4, 4) bool: a foot is planted while it is low and slow. `soles` are the toes' standing heights."""
    steps = np.arange(len(points))
    fine = np.minimum(np.arange(len(points) * CONTACTS_PER_STEP) / CONTACTS_PER_STEP, steps[-1])
    toes = PchipInterpolator(steps, points[:, TOES])
    pace = np.linalg.norm(np.gradient(root_path(points)[:, :2], axis=0), axis=1) * RATE
    slow = np.linalg.norm(toes(fine, 1), axis=-1) * RATE < 0.45 + 0.3 * np.interp(fine, steps, pace)[:, None]
    planted = slow & (toes(fine)[..., 2] - soles < 0.07)
    for foot in planted.T:
        for value, shortest in ((False, 2.5 * CONTACTS_PER_STEP), (True, CONTACTS_PER_STEP)):
            for start, stop in runs(foot == value):
                if stop - start < shortest:
                    foot[start:stop] = not value
    return planted


def local_phase(planted: np.ndarray) -> np.ndarray:
    """One foot's phase at each step, from its contacts."""
    end = len(planted) / CONTACTS_PER_STEP
    times, phases = [-1.0 * _SETTLING_STEPS], [0.0 if not planted[0] else STANDING_PHASE - 1]
    for cycle, (land, lift) in enumerate(runs(planted) / CONTACTS_PER_STEP, start=-int(planted[0])):
        knots = [(land, 0.5)] if land > 0 else []
        first, last = land + _SETTLING_STEPS * (land > 0), lift - _SETTLING_STEPS * (lift < end)
        if first < last:
            knots += [(first, STANDING_PHASE), (last, STANDING_PHASE)]
        for time, phase in [*knots, (lift + _SETTLING_STEPS * (lift >= end), 1.0)]:
            times.append(time)
            phases.append(cycle + phase)
    times.append(end + 2 * _SETTLING_STEPS)
    phases.append(phases[-1] + 0.5)
    return np.interp(np.arange(int(end)), times, phases)


def label_clip(clip: Clip, stature: Stature, mirror: bool = False) -> LabelledClip:
    points = figure.mirrored(clip.points) if mirror else clip.points
    root = root_path(points)
    poses = figure.seen_from(points, root)
    planted = find_contacts(points, stature.stand[TOES, 2])
    timeline = np.zeros((len(points), 9))
    timeline[1:, :2] = figure.turned(np.diff(root[:, None, :2], axis=0), -root[:-1, 2])[:, 0] * RATE
    timeline[1:, drive.TURN] = np.diff(root[:, 2]) * RATE
    timeline[0] = timeline[1]

    heights = figure.girdles(poses)[..., 2] / figure.girdles(stature.stand)[:, 2]
    stranded = np.zeros(len(points), bool)
    for start, stop in runs(~planted.any(axis=1)) / CONTACTS_PER_STEP:
        span = slice(int(start), int(stop) + 1)
        if stop - start > RATE:
            stranded[span] = True
        elif stop - start >= _SHORTEST_FLIGHT and heights[span].mean(axis=1).max() > 1.2:
            timeline[:, drive.JUMP] += drive.jump_label(np.arange(len(points)) - start, stop - start)

    # Crouching to jump or to corner is not sitting.
    calm = np.clip(2 - np.hypot(timeline[:, 0], timeline[:, 1]), 0.0, 1.0)
    calm *= 1 - _smooth(binary_dilation(timeline[:, drive.JUMP] > 0, iterations=16).astype(float), 0.05)
    chest, hips = (
        np.clip((_smooth(1 - heights, 0.05) - 0.05) / (stature.deepest - 0.05), 0, 1) * calm[:, None]
    ).T
    timeline[:, drive.REST] = np.minimum(chest, hips)
    timeline[:, drive.SIT] = hips - timeline[:, drive.REST]
    timeline[:, drive.GAZE :] = _gaze_and_wag(poses)

    toe_speed = np.linalg.norm(np.gradient(points[:, TOES], axis=0), axis=-1) * RATE
    perched = ((toe_speed < 0.3) & (points[:, TOES, 2] > 0.25)).sum(axis=1) >= 2
    across = poses[:, TOPS[0]] - poses[:, TOPS[1]]
    on_its_side = np.abs(across[:, 2]) > 0.75 * np.linalg.norm(across, axis=1)
    unusable = binary_dilation(stranded | median_filter(perched, 5) | on_its_side, iterations=RATE // 2)
    # A network that can read the stride from the trajectory loses its cadence on a wished, smooth one.
    wished, swaying = timeline.copy(), [drive.SIDEWAYS, drive.TURN]
    wished[:, swaying] = _smooth(timeline[:, swaying], 0.28)
    if clip.rotations is None:
        rotations = estimate_rotations(poses, stature.stand)
    else:
        rotations = clip.rotations - stature.rotations
        rotations = figure.mirrored_rotations(rotations) if mirror else rotations
    return LabelledClip(
        poses,
        rotations,
        np.column_stack([local_phase(foot) for foot in planted.T]),
        timeline,
        wished,
        ~unusable,
    )


def _gaze_and_wag(poses: np.ndarray) -> np.ndarray:
    """(T, 3): the head's turn, its slow nods and the tail's wag, which no trajectory explains."""
    muzzle = poses[:, figure.NOSE] - poses[:, figure.HEAD]
    gaze = np.arctan2(muzzle[:, 1], np.abs(muzzle[:, 0]) + 1e-6)
    rise = np.arctan2(muzzle[:, 2], np.hypot(muzzle[:, 0], muzzle[:, 1]))
    tail = poses[:, figure.TAIL_MIDDLE] - poses[:, figure.TAIL_BASE]
    wag = 0.55 * tail[:, 1] / np.maximum(np.linalg.norm(tail, axis=1), 1e-6)
    nod = _smooth(rise, 0.15) - _smooth(rise, 2.0)
    return np.column_stack([_smooth(gaze, 0.07), nod, wag - _smooth(wag, 0.5)])
