"""Calibrated cameras, from Anipose's TOML and from OpenCV-style JSON."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from neuralpets_core.camera import Camera
from neuralpets_core.distortion import BrownConrady, Fisheye, LensDistortion
from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import listed, read_text
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..io.tables import read_json
from .calibration_entry import Entry, array, distortion, flattened, has, is_fisheye

MAX_CAMERAS = 128
_MAX_SKEW = 1e-3  # of the focal length: about half a pixel at the image's edge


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


def _rotation(entry: Entry) -> np.ndarray:
    values = array(entry, "rotation")
    rotation = Rotation.from_rotvec(values).as_matrix() if len(values) == 3 else values.reshape(3, 3)
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) or np.linalg.det(rotation) < 0:
        raise ValueError("its rotation is no rotation")
    return rotation


def _matrix(entry: Entry) -> np.ndarray:
    matrix = array(entry, "matrix").reshape(3, 3)
    if matrix[2, :2].any() and not matrix[:2, 2].any():
        raise ValueError("its matrix is transposed, as MATLAB's is; OpenCV's ends with the row 0 0 1")
    if min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise ValueError("its focal length is not above zero")
    if not np.allclose(matrix[2], (0, 0, 1)):
        raise ValueError("the last row of its matrix is not 0 0 1")
    return matrix


def _camera(
    name: str, own: Entry, shared: Entry, fisheye: bool | None, default: bool | None
) -> CalibratedCamera:
    """`fisheye` overrules the file, and `default` applies where the file does not say."""
    matrix = _matrix(own if has(own, "matrix") else shared)
    fisheye = next(
        (f for f in (fisheye, is_fisheye(own), is_fisheye(shared), default) if f is not None), None
    )
    coefficients = distortion(own, fisheye)
    coefficients = distortion(shared, fisheye) if coefficients is None else coefficients
    coefficients = np.zeros(5) if coefficients is None else coefficients
    if fisheye and coefficients[4:].any():
        raise ValueError("a fisheye lens has four coefficients")
    fisheye = False if fisheye is None and len(coefficients) != 4 else fisheye
    coefficients = coefficients[: 4 if fisheye else None]
    return CalibratedCamera(name, matrix, coefficients, _rotation(own), array(own, "translation"), fisheye)


def _is_camera(entry: Entry) -> bool:
    return has(entry, "translation") or has(entry, "rotation") or has(entry, "matrix")


def _split(stored: Any) -> tuple[dict[str, Any], Entry]:
    """The table of each camera, and what the file states for all of them."""
    if not isinstance(stored, dict):
        stored = {"cameras": stored}
    key = next((key for key in stored if key.lower() == "cameras"), None)
    entries = stored if key is None else stored[key]
    if isinstance(entries, list):
        entries = {f"cam{number}": entry for number, entry in enumerate(entries, 1)}
    tables = {
        name: entry
        for name, entry in entries.items()
        if isinstance(entry, dict) and (key is not None or _is_camera(flattened(entry)))
    }
    rest = {name: value for name, value in stored.items() if name != key and (key or name not in tables)}
    return tables, flattened({name: value for name, value in rest.items() if name.lower() != "metadata"})


def _warn_of_lenses(cameras: list[CalibratedCamera], path: Path, report: Report) -> None:
    if skewed := [each.name for each in cameras if abs(each.matrix[0, 1]) > _MAX_SKEW * each.matrix[0, 0]]:
        report(Progress("Reading", warning=f"Not used in {path.name}: the skew of {listed(skewed)}."))
    ideal = [each.name for each in cameras if not each.distortion.any()]
    if 0 < len(ideal) < len(cameras):
        report(Progress("Reading", warning=f"{path.name} gives no lens distortion for {listed(ideal)}."))


def read_calibration(
    path: Path, fisheye: bool | None = None, report: Report = ignore_progress
) -> list[CalibratedCamera]:
    where, cameras = "", list[CalibratedCamera]()
    try:
        is_anipose = path.suffix.lower() == ".toml"
        tables, shared = _split(tomllib.loads(read_text(path)) if is_anipose else read_json(path))
        for key, table in tables.items():
            where = f"camera {key}: "
            name = next((str(table[k]) for k in table if k.lower() in ("name", "camera_name")), "") or key
            if any(camera.name == name for camera in cameras):
                raise ValueError(f'another camera is also named "{name}"')
            cameras.append(_camera(name, flattened(table), shared, fisheye, False if is_anipose else None))
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise PetError(f"Cannot read the calibration {path}: {where}{error}.") from error
    if not 2 <= len(cameras) <= MAX_CAMERAS:
        raise PetError(
            f"{path} has {len(cameras)} cameras, and 2 to {MAX_CAMERAS} are needed. Give Anipose's "
            "calibration.toml, or JSON with K, D, R and T for each camera."
        )
    _warn_of_lenses(cameras, path, report)
    return cameras
