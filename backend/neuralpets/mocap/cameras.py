"""Calibrated cameras, from Anipose's TOML and from OpenCV-style JSON."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import read_text

from ..io.tables import read_json

MAX_CAMERAS = 128
_SPELLINGS = {
    "matrix": ("matrix", "k", "cameramatrix", "intrinsics", "mtx"),
    "distortion": ("distortions", "d", "dist", "distortion", "distcoeffs", "distortioncoefficients"),
    "rotation": ("rotation", "r", "rvec", "rotationmatrix"),
    "translation": ("translation", "t", "tvec"),
}


@dataclass(frozen=True, eq=False)
class Lens:
    """A camera in OpenCV's terms: its rotation and translation take the world to its axes."""

    name: str
    matrix: np.ndarray
    distortion: np.ndarray
    rotation: np.ndarray
    translation: np.ndarray
    fisheye: bool | None  # None if the file leaves it open, which four coefficients do

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (..., 2) of points (..., 3), and their derivatives (..., 2, 3). NaN behind the camera."""
        local = points.reshape(-1, 1, 3) @ self.rotation.T + self.translation
        behind, zero = ~(local[:, 0, 2] > 0), np.zeros(3)
        local[behind] = (0, 0, 1)
        project, first = (cv2.fisheye.projectPoints, 11) if self.fisheye else (cv2.projectPoints, 3)
        pixels, slopes = project(local, zero, zero, self.matrix, self.distortion)
        pixels[behind] = np.nan
        slopes = slopes[:, first : first + 3] @ self.rotation
        return pixels.reshape(*points.shape[:-1], 2), slopes.reshape(*points.shape[:-1], 2, 3)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Unit directions (..., 3) in the world."""
        flat = np.nan_to_num(pixels).reshape(-1, 1, 2)
        if self.fisheye:
            plane = cv2.fisheye.undistortPoints(flat, self.matrix, self.distortion)
        else:
            enough = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-4)
            plane = cv2.undistortPointsIter(flat, self.matrix, self.distortion, np.eye(3), np.eye(3), enough)
        ways = np.insert(plane.reshape(pixels.shape), 2, 1, axis=-1) @ self.rotation
        return ways / np.linalg.norm(ways, axis=-1, keepdims=True)

    @property
    def place(self) -> np.ndarray:
        return -self.translation @ self.rotation


def _numbers(entry: Mapping[str, Any], what: str) -> np.ndarray:
    value = next(
        (entry[key] for key in _SPELLINGS[what] if key in entry), [0] * 5 if what == "distortion" else None
    )
    if value is None:
        raise ValueError(f"it has no {what}")
    numbers = np.array(value["data"] if isinstance(value, dict) else value, float).ravel()
    sizes = {"matrix": (9,), "distortion": (4, 5, 8, 12, 14), "rotation": (3, 9), "translation": (3,)}[what]
    if len(numbers) not in sizes or not np.isfinite(numbers).all():
        raise ValueError(f"its {what} is not {' or '.join(map(str, sizes))} numbers")
    return numbers


def _plain_keys(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower().replace("_", ""): value for key, value in entry.items()}


def _lens(name: str, entry: Mapping[str, Any], fisheye: bool | None) -> Lens:
    matrix, distortion, turn, translation = (_numbers(entry, what) for what in _SPELLINGS)
    rotation = Rotation.from_rotvec(turn).as_matrix() if len(turn) == 3 else turn.reshape(3, 3)
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) or min(matrix[[0, 4]]) <= 0:
        raise ValueError("its rotation is no rotation, or its focal length is not above zero")
    model = str(entry.get("model", entry.get("distortionmodel", ""))).lower()
    if fisheye is None and (model or "fisheye" in entry):
        fisheye = bool(entry.get("fisheye")) or "fisheye" in model or "equidistant" in model
    if fisheye and distortion[4:].any():
        raise ValueError("a fisheye lens has four coefficients")
    fisheye = False if fisheye is None and len(distortion) != 4 else fisheye
    return Lens(
        name, matrix.reshape(3, 3), distortion[: 4 if fisheye else None], rotation, translation, fisheye
    )


def read_calibration(path: Path, fisheye: bool | None = None) -> list[Lens]:
    where, lenses = "", []
    try:
        is_anipose = path.suffix.lower() == ".toml"
        stored = tomllib.loads(read_text(path)) if is_anipose else read_json(path)
        shared = _plain_keys(stored) if isinstance(stored, dict) else {}
        entries = shared.get("cameras", stored)
        entries = (
            entries if isinstance(entries, dict) else {f"cam{n}": each for n, each in enumerate(entries, 1)}
        )
        for key, entry in entries.items():
            if isinstance(entry, dict) and _plain_keys(entry).keys() & _SPELLINGS["translation"]:
                where, defaults = f"camera {key}: ", {"fisheye": False} if is_anipose else shared
                lenses.append(_lens(str(entry.get("name", key)), defaults | _plain_keys(entry), fisheye))
    except (ValueError, TypeError, KeyError) as error:
        raise PetError(f"Cannot read the calibration {path}: {where}{error}.") from error
    if not 2 <= len(lenses) <= MAX_CAMERAS:
        raise PetError(
            f"{path} has {len(lenses)} cameras, and 2 to {MAX_CAMERAS} are needed. Give Anipose's "
            "calibration.toml, or JSON with K, D, R and T for each camera."
        )
    return lenses
