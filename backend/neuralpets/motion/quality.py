"""Measures of how good generated motion is."""

import numpy as np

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
