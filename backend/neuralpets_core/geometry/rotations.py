"""Small rotation helpers on 3 x 3 matrices, written out because they run many times a frame."""

import math

import numpy as np

IDENTITY = np.eye(3)

Motion = tuple[np.ndarray, np.ndarray]  # a rest point p goes to rotation @ p + shift


def yaw(angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def pitch(angle: float) -> np.ndarray:
    """About Y: a positive angle lowers the nose, and swings a hanging leg back."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, 0.0, sin], [0.0, 1.0, 0.0], [-sin, 0.0, cos]])


def roll(angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[1.0, 0.0, 0.0], [0.0, cos, -sin], [0.0, sin, cos]])


def between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The shortest turn from one direction to another."""
    (ax, ay, az), (bx, by, bz) = start.tolist(), end.tolist()
    lengths = math.hypot(ax, ay, az) * math.hypot(bx, by, bz)
    if lengths < 1e-18:
        return IDENTITY
    w = lengths + ax * bx + ay * by + az * bz
    if w < 1e-9 * lengths:
        return from_quaternion(0.0, -ay, ax, 0.0) if abs(ax) > abs(az) else from_quaternion(0.0, 0.0, -az, ay)
    return from_quaternion(w, ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def from_quaternion(w: float, x: float, y: float, z: float) -> np.ndarray:
    s = 2 / (w * w + x * x + y * y + z * z)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def wrapped(angle: float) -> float:
    """The same angle between -pi and pi."""
    return (angle + math.pi) % math.tau - math.pi


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def ease(value: float) -> float:
    """Smoothstep from 0 to 1."""
    value = clamp(value, 0.0, 1.0)
    return value * value * (3 - 2 * value)
