"""What cameras, a tracker and a marker system would make of known motion."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from neuralpets.mocap.cameras import CalibratedCamera
from neuralpets.mocap.tracks import Tracks

SIZE = (1920, 1080)


def ring_of_cameras(points: np.ndarray, count: int = 6) -> list[CalibratedCamera]:
    """Round all of the points (T, K, 3), which have Z up."""
    flat = points.reshape(-1, 3)
    middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
    radius = max(np.linalg.norm(flat - middle, axis=1).max(), 1.5 * np.ptp(points[0], axis=0).max())
    matrix, cameras = np.array([(1400, 0, 960), (0, 1400, 540), (0, 0, 1.0)]), []
    for number, angle in enumerate(np.arange(count) * 2 * np.pi / max(count, 4)):
        forward = -np.array([np.cos(angle), np.sin(angle), 0.25 + 0.2 * (number % 2)])
        forward /= np.linalg.norm(forward)
        right = np.cross(forward, (0, 0, 1)) / np.hypot(*forward[:2])
        rotation = np.array([right, np.cross(forward, right), forward])
        translation = -rotation @ (middle - 2.2 * radius * forward)
        distortion = np.array([-0.1, 0.02, 0, 0, 0])
        cameras.append(CalibratedCamera(f"cam{number + 1}", matrix, distortion, rotation, translation, False))
    return cameras


def tracked(
    points: np.ndarray,
    names: Sequence[str],
    cameras: Sequence[CalibratedCamera],
    random: np.random.Generator,
    noise: float = 2.0,
    outliers: float = 0.1,
    gaps: float = 0.2,
) -> Tracks:
    """Outliers are confident, and land 20 to 200 pixels off. Gaps last ten frames."""
    pixels = np.array([camera.project(points) for camera in cameras])
    pixels += random.normal(0, noise, pixels.shape)
    shape = pixels.shape[:3]
    angles, lengths = (
        random.uniform(0, 2 * np.pi, shape),
        random.uniform(20, 200, shape) * (random.random(shape) < outliers),
    )
    pixels += np.stack([np.cos(angles), np.sin(angles)], axis=-1) * lengths[..., None]
    hidden = random.random((shape[0], shape[1] // 10 + 1, shape[2])).repeat(10, axis=1)[:, : shape[1]] < gaps
    pixels[hidden] = np.nan
    return Tracks(cameras, tuple(names), pixels, np.where(hidden, 0, random.uniform(0.7, 1, shape)))


def write_silhouettes(
    folder: Path, ends: np.ndarray, radii: np.ndarray, cameras: Sequence[CalibratedCamera]
) -> list[Path]:
    """Of capsules round the bones (T, B, 2, 3)."""
    for camera in cameras:
        (folder / camera.name).mkdir()
        depths = camera.pinhole.project(ends.mean(axis=2))[1]
        for frame, (lines, widths) in enumerate(
            zip(camera.project(ends), 2 * radii * camera.pinhole.focal[0] / depths, strict=True)
        ):
            mask = np.zeros(SIZE[::-1], np.uint8)
            for (start, end), width in zip(lines.round().astype(int).tolist(), widths, strict=True):
                cv2.line(mask, start, end, (255,), max(round(width), 1))
            cv2.imwrite(str(folder / camera.name / f"{frame:04d}.png"), mask)
    return [folder / camera.name for camera in cameras]
