"""OpenCV's two lens distortion models, on normalised image coordinates (..., 2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

_MAX_ITERATIONS, _TOLERANCE = 40, 1e-9


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., :, None] * second[..., None, :]


def _square_radius(xy: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", xy, xy)[..., None]


def _apply_homography(matrix: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mapped points, and their homogeneous divisors (..., 1)."""
    mapped = xy @ matrix[:, :2].T + matrix[:, 2]
    return mapped[..., :2] / mapped[..., 2:], mapped[..., 2:]


@dataclass(frozen=True, eq=False)
class BrownConrady:
    """The standard model: rational radial, tangential and thin prism terms, then a tilted sensor."""

    coefficients: np.ndarray  # up to 14: k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4 tau_x tau_y

    @cached_property
    def _padded(self) -> np.ndarray:
        return np.pad(np.asarray(self.coefficients, float), (0, 14 - len(self.coefficients)))

    @cached_property
    def _radial(self) -> tuple[np.ndarray, np.ndarray]:
        """The radial scale's numerator and denominator, as polynomials in the squared radius."""
        return np.append(1, self._padded[[0, 1, 4]]), np.append(1, self._padded[5:8])

    @cached_property
    def _tilt(self) -> np.ndarray:
        """The homography onto the tilted sensor."""
        (cos_x, cos_y), (sin_x, sin_y) = np.cos(self._padded[12:]), np.sin(self._padded[12:])
        return np.array([(cos_x, 0, 0), (-sin_x * sin_y, cos_y, 0), (sin_y, -cos_y * sin_x, cos_y * cos_x)])

    def _scale_and_offset(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Before the tilt, the distorted point is scale * xy + offset."""
        r2, (numerator, denominator) = _square_radius(xy), self._radial
        tangential, prism2, prism4 = self._padded[[[3, 2], [8, 10], [9, 11]]]
        offset = 2 * (xy @ tangential)[..., None] * xy + r2 * (tangential + prism2 + r2 * prism4)
        return polyval(r2, numerator) / polyval(r2, denominator), offset

    def distort(self, xy: np.ndarray) -> np.ndarray:
        scale, offset = self._scale_and_offset(xy)
        return _apply_homography(self._tilt, scale * xy + offset)[0]

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """(..., 2, 2): the derivative of `distort`."""
        r2, (numerator, denominator) = _square_radius(xy), self._radial
        tangential, prism2, prism4 = self._padded[[[3, 2], [8, 10], [9, 11]]]
        scale, offset = self._scale_and_offset(xy)
        d_scale = polyval(r2, polyder(numerator)) - scale * polyval(r2, polyder(denominator))
        d_r2 = d_scale / polyval(r2, denominator) * xy + tangential + prism2 + 2 * r2 * prism4
        diagonal = scale + 2 * (xy @ tangential)[..., None]
        untilted = diagonal[..., None] * np.eye(2) + 2 * (_outer(d_r2, xy) + _outer(xy, tangential))
        tilted, divisor = _apply_homography(self._tilt, scale * xy + offset)
        return (self._tilt[:2, :2] - _outer(tilted, self._tilt[2, :2])) / divisor[..., None] @ untilted

    def undistort(self, distorted: np.ndarray) -> np.ndarray:
        """By fixed-point iteration, as in OpenCV. Where the radial scale turns negative, it gives up."""
        target = _apply_homography(np.linalg.inv(self._tilt), distorted.reshape(-1, 2))[0]
        xy, active = target.copy(), np.arange(len(target))
        for _ in range(_MAX_ITERATIONS):
            current, wanted = xy[active], target[active]
            scale, offset = self._scale_and_offset(current)
            valid = scale > 0
            xy[active] = updated = np.divide(wanted - offset, scale, out=wanted, where=valid)
            active = active[(valid & (_square_radius(updated - current) > _TOLERANCE**2))[:, 0]]
            if not len(active):
                break
        return xy.reshape(distorted.shape)


@dataclass(frozen=True, eq=False)
class Fisheye:
    """Kannala and Brandt's model: the distorted radius is an odd polynomial in the angle from the axis."""

    coefficients: np.ndarray  # k1 k2 k3 k4

    def _distorted_radius(self, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radius, and its derivative with respect to the angle."""
        series = np.append(1, self.coefficients)
        return angle * polyval(angle**2, series), polyval(angle**2, series * (1, 3, 5, 7, 9))

    def distort(self, xy: np.ndarray) -> np.ndarray:
        radius = np.sqrt(_square_radius(xy)).clip(_TOLERANCE)
        return xy * self._distorted_radius(np.arctan(radius))[0] / radius

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """(..., 2, 2): the derivative of `distort`."""
        radius = np.sqrt(_square_radius(xy)).clip(_TOLERANCE)
        distorted, d_angle = self._distorted_radius(np.arctan(radius))
        tangential, radial, direction = distorted / radius, d_angle / (1 + radius**2), xy / radius
        return tangential[..., None] * np.eye(2) + _outer((radial - tangential) * direction, direction)

    def undistort(self, distorted: np.ndarray) -> np.ndarray:
        """By Newton's method. A point beyond the lens's field of view gets a finite, meaningless result."""
        radius = np.sqrt(_square_radius(distorted)).clip(_TOLERANCE)
        angle = radius.clip(0, np.pi / 2)
        for _ in range(_MAX_ITERATIONS):
            reached, d_angle = self._distorted_radius(angle)
            previous, angle = angle, (angle - (reached - radius) / d_angle.clip(1e-3)).clip(0, np.pi / 2)
            if not (np.abs(angle - previous) > _TOLERANCE).any():
                break
        return distorted * np.tan(angle) / radius


LensDistortion = BrownConrady | Fisheye
