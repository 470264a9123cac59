"""A red fox's colours and fur lengths, as functions of the place on its skin."""

import numpy as np

from ..geometry.vectors import smoothstep, wavy_noise
from .fox_shape import EAR, EAR_HOLLOW, EYE, NOSE

LONGEST_FUR = 0.058
_RED, _RUST, _GOLD = (0.56, 0.145, 0.024), (0.29, 0.07, 0.017), (0.72, 0.31, 0.08)
_WHITE, _PINK, _BLACK = (0.93, 0.88, 0.79), (0.3, 0.15, 0.11), (0.022, 0.014, 0.011)


class _Regions:
    """How much each vertex, mirrored to the left side, belongs to each part of the body."""

    def __init__(self, points: np.ndarray, normals: np.ndarray) -> None:
        self.points = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
        x, y, z = self.points.T
        self.head = smoothstep(-0.215, -0.265, y) * smoothstep(0.39, 0.425, z)
        self.ear = smoothstep(0.008, 0.026, (self.points - EAR[0]) @ (0.4, 0, 0.92)) * smoothstep(
            0.018, 0.028, x
        )
        self.ear *= smoothstep(-0.315, -0.3, y)
        self.hollow_distance = _segment_distance(self.points, *EAR_HOLLOW)
        self.inner_ear = (
            self.ear
            * smoothstep(-0.15, -0.55, normals[:, 1])
            * smoothstep(0.011, 0.004, self.hollow_distance - np.interp(z, (0.53, 0.59), (0.018, 0.004)))
        )
        self.front = smoothstep(0.2, -0.3, normals[:, 1])
        self.tail = smoothstep(0.235, 0.29, y) * smoothstep(0.19, 0.21, z)
        self.eye_distance = np.linalg.norm(self.points - EYE, axis=1)
        self.nose_distance = np.linalg.norm(self.points - NOSE, axis=1)
        # The throat and chest: in front of a line from behind the jaw to between the forelegs.
        front = smoothstep(
            0.0, -0.022, y - np.interp(z, (0.22, 0.3, 0.36, 0.44), (-0.13, -0.178, -0.195, -0.25))
        )
        self.bib = front * smoothstep(0.455, 0.44, z) * smoothstep(0.06, 0.035, x - (z - 0.33) * 0.22)
        self.bib *= smoothstep(0.21, 0.24, z)


def _segment_distance(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    along = ((points - start) @ (end - start) / np.sum((end - start) ** 2)).clip(0, 1)
    return np.linalg.norm(points - start - along[:, None] * (end - start), axis=1)


def colours(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Linear RGB."""
    regions = _Regions(points, normals)
    x, y, z = regions.points.T
    ragged = wavy_noise(points / 0.04)
    cheek_line = np.interp(y, (-0.42, -0.36, -0.325, -0.29, -0.24), (0.456, 0.463, 0.472, 0.47, 0.452))
    lip_line = np.interp(y, (-0.41, -0.36, -0.335), (0.4445, 0.446, 0.452))
    tear = _segment_distance(
        regions.points, EYE + np.array([-0.006, -0.012, -0.004]), np.array([0.021, -0.368, 0.47])
    )
    liner = _segment_distance(
        regions.points, EYE + np.array([-0.003, -0.007, -0.002]), EYE + np.array([0.01, 0.002, 0.004])
    )
    layers = [
        (_GOLD, 0.75 * smoothstep(0.35, 0.25, z + 0.008 * ragged) * smoothstep(0.17, 0.24, z)),
        (_RUST, 0.7 * smoothstep(0.55, 1, normals[:, 2] + 0.1 * ragged) * (1 - regions.head)),
        (_GOLD, 0.6 * smoothstep(0.034, 0.016, regions.eye_distance)),
        (_RUST, 0.75 * smoothstep(0.36, 0.48, y + 0.01 * ragged)),
        (
            _WHITE,
            smoothstep(-0.45, -0.8, normals[:, 2]) * smoothstep(0.19, 0.21, z) * smoothstep(0.2, 0.15, y),
        ),
        (_WHITE, regions.bib),
        (_WHITE, regions.head * smoothstep(0.004, -0.004, z - cheek_line)),
        (_WHITE, smoothstep(0.475, 0.5, y + 0.008 * ragged)),
        (_BLACK, smoothstep(0.19, 0.11, z + 0.006 * ragged + 0.025 * (y > 0))),
        (_BLACK, regions.ear * smoothstep(0.535, 0.57, z - 0.02 * regions.front)),
        (_WHITE, 0.85 * regions.inner_ear),
        (
            _PINK,
            regions.inner_ear
            * smoothstep(0.012, 0.003, np.abs(x - np.interp(z, EAR_HOLLOW[:, 2], EAR_HOLLOW[:, 0]))),
        ),
        (_RUST, 0.8 * smoothstep(0.008, 0.003, tear)),
        (_BLACK, smoothstep(0.0128, 0.0095, liner)),
        (_BLACK, 0.9 * smoothstep(0.0035, 0.001, np.abs(z - lip_line)) * smoothstep(-0.335, -0.35, y)),
    ]
    coat = np.tile(_RED, (len(x), 1))
    for colour, weight in layers:
        coat += weight[:, None] * (colour - coat)
    return coat


def fur_lengths(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Fractions of `LONGEST_FUR`."""
    regions = _Regions(points, normals)
    x, y, z = regions.points.T
    cheeks = smoothstep(0.042, 0.066, x) * smoothstep(0.495, 0.47, z) * smoothstep(-0.32, -0.295, y)
    layers = [
        (0.042, smoothstep(-0.1, -0.18, y) * smoothstep(0.27, 0.33, z)),
        (0.046, regions.bib),
        (
            np.interp(regions.nose_distance, (0.02, 0.08, 0.125, 0.18), (0.004, 0.007, 0.014, 0.032)),
            regions.head,
        ),
        (0.04, regions.head * cheeks),
        (0.006, regions.ear),
        (0.014, regions.inner_ear * smoothstep(0.59, 0.56, z)),
        (np.interp(z, (0, 0.1, 0.2), (0.005, 0.007, 0.014)), smoothstep(0.27, 0.18, z)),
        (LONGEST_FUR, regions.tail),
    ]
    lengths = np.full(len(x), 0.03)
    for length, weight in layers:
        lengths += weight * (length - lengths)
    lengths *= smoothstep(0.012, 0.025, regions.eye_distance) * smoothstep(
        0.008, 0.016, regions.nose_distance
    )
    return lengths * smoothstep(0.001, 0.008, z) / LONGEST_FUR
