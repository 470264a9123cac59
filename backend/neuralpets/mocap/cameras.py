"""Calibrated cameras, from Anipose's TOML and from OpenCV-style JSON."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from neuralpets_core.camera import Camera
from neuralpets_core.distortion import BrownConrady, Fisheye, LensDistortion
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
class CalibratedCamera:
    """A calibration in OpenCV's terms: its rotation and translation take the world to the camera's axes."""

    name: str
    matrix: np.ndarray
    distortion: np.ndarray
    rotation: np.ndarray
    translation: np.ndarray
    fisheye: bool | None  # None if the file has four coefficients and names no model

    @cached_property
    def pinhole(self) -> Camera:
        """Without the distortion. Its image size is 0 x 0, because calibrations need not state one."""
        return Camera.from_opencv(self.matrix, self.rotation, self.translation, 0, 0)

    @cached_property
    def _distortion_model(self) -> LensDistortion:
        return (Fisheye if self.fisheye else BrownConrady)(self.distortion)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Pixels (..., 2) of points (..., 3). NaN behind the camera."""
        pixels, depths = self.pinhole.project(points, self._distortion_model)
        return np.where(depths[..., None] > 0, pixels, np.nan)

    def projection_jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 3). Zero behind the camera."""
        in_front = self.pinhole.project(points)[1][..., None, None] > 0
        return np.where(in_front, self.pinhole.projection_jacobian(points, self._distortion_model), 0)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Unit directions (..., 3) in the world. They are finite for missing pixels too."""
        return self.pinhole.rays(np.nan_to_num(pixels), self._distortion_model)[1]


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


def _lens(name: str, entry: Mapping[str, Any], fisheye: bool | None) -> CalibratedCamera:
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
    distortion = distortion[: 4 if fisheye else None]
    return CalibratedCamera(name, matrix.reshape(3, 3), distortion, rotation, translation, fisheye)


def read_calibration(path: Path, fisheye: bool | None = None) -> list[CalibratedCamera]:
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
