"""Measures of how good generated motion is."""

import numpy as np

from neuralpets_core.geometry.vectors import unit
from neuralpets_core.motion import figure
from neuralpets_core.motion.figure import LEGS, TOES


def foot_skate(points: np.ndarray, threshold: float) -> np.ndarray:
    """(T - 1,): v (2 - 2^(h / H)) of Zhang et al. 2018, as a mean over the feet that are lower than H."""
    toes = points[:, TOES]
    heights = np.maximum(toes[1:, :, 2], 0.0) / threshold
    slides = np.linalg.norm(np.diff(toes[..., :2], axis=0), axis=-1) * (2 - 2 ** np.minimum(heights, 1.0))
    return slides.sum(axis=1) / np.maximum((heights < 1).sum(axis=1), 1)


def leg_rotation(points: np.ndarray) -> np.ndarray:
    """(T - 1,): degrees that a leg segment turns in a frame, seen from the body; a mean of all twelve."""
    front, hind = np.moveaxis(figure.girdles(points), 1, 0)
    heading = np.arctan2((front - hind)[:, 1], (front - hind)[:, 0])
    segments = figure.turned(np.diff(points[:, LEGS], axis=2).reshape(len(points), -1, 3), -heading)
    segments /= np.linalg.norm(segments, axis=-1, keepdims=True)
    return np.degrees(np.arccos(np.clip((segments[1:] * segments[:-1]).sum(axis=-1), -1, 1))).mean(axis=1)


def body_signals(points: np.ndarray) -> dict[str, np.ndarray]:
    """How the body moves over a stretch of straight travel: (T, N) curves, in leg lengths and degrees."""

    def elevation(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.degrees(np.arcsin(unit(end - start)[:, 2]))

    front, hind = np.moveaxis(figure.girdles(points), 1, 0)
    pelvis, back, chest, head = np.moveaxis(points[:, :4], 1, 0)
    left = unit(np.cross((0, 0, 1), pelvis[-1] - pelvis[0]))
    signals = {
        "bounce": (front[:, 2] + hind[:, 2]) / 2,
        "trunk pitch": elevation(hind, front),
        "trunk stretch": np.linalg.norm(front - hind, axis=1),
        "back arch": elevation(back, chest) - elevation(pelvis, back),
        "hip roll": elevation(points[:, LEGS[3, 0]], points[:, LEGS[2, 0]]),
        "hip sway": (hind - front) @ left,
        "head bob": head[:, 2],
        "toe lift": points[:, TOES, 2],
    }
    return {name: values.reshape(len(points), -1) for name, values in signals.items()}


def periodic_share(signal: np.ndarray, period: float) -> float:
    """The share of a (T, N) curve's variance that four harmonics of `period`, in steps, explain."""
    angles = np.outer(np.arange(len(signal)), 2 * np.pi * np.arange(1, 5) / period)
    waves = np.column_stack([np.ones(len(signal)), np.cos(angles), np.sin(angles)])
    left = signal - waves @ np.linalg.lstsq(waves, signal, rcond=None)[0]
    return float(1 - left.var(axis=0).sum() / signal.var(axis=0).sum())
