"""Putting left and right legs back where a tracker has mixed them up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .tracks import Tracks

_LIMBS = (("shoulder", "elbow", "wrist", "front_paw"), ("hip", "knee", "hock", "hind_paw"))
_CONVINCING = 3.0  # about one keypoint that is clearly better off


def _pairs(landmarks: Sequence[str]) -> Iterator[tuple[list[int], list[int]]]:
    """For each pair of legs, its keypoints and their twins."""
    for limb in _LIMBS:
        joints = [joint for joint in limb if {f"left_{joint}", f"right_{joint}"} <= set(landmarks)]
        left, right = ([landmarks.index(f"{side}_{joint}") for joint in joints] for side in ("left", "right"))
        if joints:
            yield left + right, right + left


def _exchanged(tracks: Tracks, own: list[int], twins: list[int], swapped: np.ndarray) -> Tracks:
    """Where `swapped` (C, T) says."""
    pixels, confidence = tracks.pixels.copy(), tracks.confidence.copy()
    confidence[:, :, own] = np.where(swapped[..., None], confidence[:, :, twins], confidence[:, :, own])
    pixels[:, :, own] = np.where(swapped[..., None, None], pixels[:, :, twins], pixels[:, :, own])
    return replace(tracks, pixels=pixels, confidence=confidence)


def _gain(same: np.ndarray, crossed: np.ndarray, noise: float) -> np.ndarray:
    """How much better the misses (..., keypoints) are crossed."""
    return np.nansum(np.log1p((same / (2 * noise)) ** 2) - np.log1p((crossed / (2 * noise)) ** 2), axis=-1)


def agreeing(tracks: Tracks, landmarks: Sequence[str], noise: float) -> Tracks:
    """In each frame the cameras fall into two camps by their epipolar lines. The smaller gives way."""
    places, focals = (
        np.array(each) for each in zip(*((e.place, e.matrix[0, 0]) for e in tracks.lenses), strict=True)
    )
    for own, twins in _pairs(landmarks):
        ways = np.array(
            [lens.rays(pixels) for lens, pixels in zip(tracks.lenses, tracks.pixels[:, :, own], strict=True)]
        )
        ways[tracks.confidence[:, :, own] == 0] = np.nan
        accord = np.zeros((ways.shape[1], len(ways), len(ways)))
        for camera, place in enumerate(places):
            planes = np.cross((places - place)[:, None, None], ways[camera])
            planes *= focals[:, None, None, None] / np.linalg.norm(planes, axis=-1, keepdims=True).clip(
                1e-300
            )
            same, crossed = (
                (planes * np.roll(ways, shift, axis=2)).sum(axis=-1) for shift in (0, len(own) // 2)
            )
            accord[:, camera] = -_gain(same, crossed, noise).T
        camps = np.linalg.eigh(accord + accord.swapaxes(1, 2))[1][..., -1]
        camps = np.sign(camps) * (np.abs(accord).sum(axis=2) > _CONVINCING)
        camps *= np.sign(camps.sum(axis=1, keepdims=True))
        gains = -(accord * (camps > 0)[:, None]).sum(axis=2)
        tracks = _exchanged(tracks, own, twins, ((camps < 0) & (gains > _CONVINCING)).T)
    return tracks


def fitting(tracks: Tracks, points: np.ndarray, landmarks: Sequence[str], noise: float) -> Tracks:
    """Exchanged in each camera and frame where a pair of legs then lies nearer to `points`."""
    expected = np.array([lens.project(points)[0] for lens in tracks.lenses])
    for own, twins in _pairs(landmarks):
        same, crossed = (
            np.linalg.norm(tracks.pixels[:, :, own] - expected[:, :, each], axis=-1) for each in (own, twins)
        )
        tracks = _exchanged(tracks, own, twins, _gain(same, crossed, noise) > _CONVINCING)
    return tracks
