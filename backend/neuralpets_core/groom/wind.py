"""Blender's Wind force field, with gusts, as an acceleration of the fur's tips."""

from dataclasses import dataclass

import numpy as np

_ACCELERATION = 6.0  # for each unit of a field's strength


@dataclass(frozen=True, eq=False)
class WindField:
    """It blows along its own Z. Tube and cone falloffs count as spheres."""

    world_from_field: np.ndarray  # (4, 4)
    strength: float
    noise: float
    seed: int
    planar: bool  # distances are from the field's XY plane, not from its origin
    min_distance: float
    max_distance: float
    falloff_power: float
    z_direction: str  # the side that it acts on: "BOTH", "POSITIVE" or "NEGATIVE"

    def _falloff(self, offsets: np.ndarray, z: np.ndarray) -> np.ndarray:
        distances = np.abs(z) if self.planar else np.linalg.norm(offsets, axis=1)
        falloff = (1 + np.maximum(distances - self.min_distance, 0)) ** -self.falloff_power
        falloff *= distances <= self.max_distance
        if self.z_direction != "BOTH":
            falloff *= z >= 0 if self.z_direction == "POSITIVE" else z <= 0
        return falloff

    def acceleration_at(self, points: np.ndarray, size: float, seconds: float) -> np.ndarray:
        """At world `points` (N, 3) on an animal `size` long."""
        linear = self.world_from_field[:3, :3]
        axes = linear / np.linalg.norm(linear, axis=0).clip(1e-12)
        offsets = points - self.world_from_field[:3, 3]
        x, y, z = (offsets @ axes).T
        # Gusts are waves that travel downwind, so they depend on the time alone and need no state.
        phase = z / size - 0.9 * seconds + self.seed
        gust = np.sin(11 * phase + 2 * np.sin(9 / size * y)) + 0.6 * np.sin(27 * phase + 17 / size * x)
        flutter = np.sin(19 * phase + 23 / size * (x + y))
        turbulence = min(0.3 + 0.1 * self.noise, 1.0)
        strength = _ACCELERATION * self.strength * self._falloff(offsets, z)
        local = 0.5 * turbulence * flutter, 0.3 * turbulence * gust * flutter, 1 + turbulence * gust
        return (strength[:, None] * np.stack(local, 1)) @ axes.T
