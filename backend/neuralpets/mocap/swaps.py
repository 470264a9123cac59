"""Corrects left and right legs that a tracker has swapped."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from neuralpets_core.body.landmarks import FRONT_LEG, HIND_LEG

from .tracks import Tracks

_MIN_GAIN = 3.0  # about what one clearly better keypoint gives


def _pairs(landmarks: Sequence[str]) -> Iterator[tuple[list[int], list[int]]]:
    """For each pair of legs, its keypoints and those of the opposite sides."""
    for limb in (FRONT_LEG, HIND_LEG):
        joints = [joint for joint in limb if {f"left_{joint}", f"right_{joint}"} <= set(landmarks)]
        left, right = ([landmarks.index(f"{side}_{joint}") for joint in joints] for side in ("left", "right"))
        if joints:
            yield left + right, right + left


def _exchanged(tracks: Tracks, own: list[int], opposite: list[int], swapped: np.ndarray) -> Tracks:
    """With the sides exchanged where `swapped` (C, T) is true."""
    pixels, confidence = tracks.pixels.copy(), tracks.confidence.copy()
    confidence[:, :, own] = np.where(swapped[..., None], confidence[:, :, opposite], confidence[:, :, own])
    pixels[:, :, own] = np.where(swapped[..., None, None], pixels[:, :, opposite], pixels[:, :, own])
    return replace(tracks, pixels=pixels, confidence=confidence)


def _gain(same: np.ndarray, crossed: np.ndarray, noise: float) -> np.ndarray:
    """How much a swap lowers the Cauchy cost of the errors (..., keypoints)."""
    return np.nansum(np.log1p((same / (2 * noise)) ** 2) - np.log1p((crossed / (2 * noise)) ** 2), axis=-1)


def fix_swaps_by_consensus(tracks: Tracks, landmarks: Sequence[str], noise: float) -> Tracks:
    """Splits each frame's cameras into two groups by epipolar error, and swaps the legs in the smaller."""
    origins, focals = (
        np.array(each)
        for each in zip(*((e.pinhole.position, e.pinhole.focal[0]) for e in tracks.cameras), strict=True)
    )
    for own, opposite in _pairs(landmarks):
        directions = np.array(
            [
                camera.rays(pixels)
                for camera, pixels in zip(tracks.cameras, tracks.pixels[:, :, own], strict=True)
            ]
        )
        directions[tracks.confidence[:, :, own] == 0] = np.nan
        agreement = np.zeros((directions.shape[1], len(directions), len(directions)))
        for view, origin in enumerate(origins):
            planes = np.cross((origins - origin)[:, None, None], directions[view])
            planes *= focals[:, None, None, None] / np.linalg.norm(planes, axis=-1, keepdims=True).clip(
                1e-300
            )
            same, crossed = (
                (planes * np.roll(directions, shift, axis=2)).sum(axis=-1) for shift in (0, len(own) // 2)
            )
            agreement[:, view] = -_gain(same, crossed, noise).T
        groups = np.linalg.eigh(agreement + agreement.swapaxes(1, 2))[1][..., -1]
        groups = np.sign(groups) * (np.abs(agreement).sum(axis=2) > _MIN_GAIN)
        groups *= np.sign(groups.sum(axis=1, keepdims=True))
        gains = -(agreement * (groups > 0)[:, None]).sum(axis=2)
        tracks = _exchanged(tracks, own, opposite, ((groups < 0) & (gains > _MIN_GAIN)).T)
    return tracks


def fix_swaps_by_reprojection(
    tracks: Tracks, points: np.ndarray, landmarks: Sequence[str], noise: float
) -> Tracks:
    """Swaps a pair of legs in each camera and frame where that brings it nearer to `points`."""
    expected = np.array([camera.project(points) for camera in tracks.cameras])
    for own, opposite in _pairs(landmarks):
        same, crossed = (
            np.linalg.norm(tracks.pixels[:, :, own] - expected[:, :, each], axis=-1)
            for each in (own, opposite)
        )
        tracks = _exchanged(tracks, own, opposite, _gain(same, crossed, noise) > _MIN_GAIN)
    return tracks
