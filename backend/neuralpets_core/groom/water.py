"""Painted drops, rain and drying over time. A frame's mask is the same however the frame was reached."""

from dataclasses import dataclass

import numpy as np

from ..geometry.mesh import area_normals
from ..geometry.vectors import unit
from .coat import Coat
from .wetness import Tufts, WetnessMask, blend_droplet

_FRAMES_BETWEEN_SNAPSHOTS = 24
_MAX_SNAPSHOTS = 24
_DAB_SPACING = 0.5  # of the brush's radius


@dataclass(frozen=True, eq=False)
class Weather:
    """Everything that wets and dries a coat."""

    painted: np.ndarray  # (D, 6): frame, centre in rest space, radius, water
    rain_start: int  # the scene's first frame
    fps: float
    start: int  # the first frame of the two lists, at the earliest water; their last values persist
    rain: list[float]
    dry_times: list[float]

    def drops_added_to(self, old: "Weather") -> np.ndarray | None:
        """The painted drops that `old` lacks; None if the two differ in any other way."""
        timing = all(getattr(self, name) == getattr(old, name) for name in vars(self) if name != "painted")
        earlier, added = np.split(self.painted, [len(old.painted)])
        return added if timing and np.array_equal(earlier, old.painted) else None

    def value_at(self, history: list[float], frame: int) -> float:
        return history[min(frame - self.start, len(history) - 1)]

    @property
    def is_dry(self) -> bool:
        return not (len(self.painted) or any(self.rain))


class Rainfall:
    """Where drops land: on what faces up, and a little on the flanks."""

    def __init__(self, coat: Coat) -> None:
        upward = unit(area_normals(coat.points, coat.triangles))[:, 2]
        exposure = np.maximum(upward + 0.25, 0)
        samples = coat.sample_surface(50_000, np.random.default_rng(4), exposure)
        self._positions = coat.interpolate(samples, coat.points)

    def drops(self, frame: int, expected: float, radius: float) -> np.ndarray:
        """(D, 5): centre, radius, water."""
        random = np.random.default_rng(frame % 2**32)
        count = random.poisson(expected) if len(self._positions) else 0
        centres = self._positions[random.integers(max(len(self._positions), 1), size=count)]
        return np.column_stack(
            [centres, radius * random.uniform(1, 1.6, count), random.uniform(0.6, 1, count)]
        )


class WaterSimulation:
    """Replays the weather on the points of `tufts`, from the latest snapshot before the frame."""

    def __init__(self, coat: Coat, tufts: Tufts, weather: Weather) -> None:
        self._tufts = tufts
        self._rainfall = Rainfall(coat)
        self._restart(weather)

    def _restart(self, weather: Weather) -> None:
        self._weather = weather
        self._snapshots: dict[int, WetnessMask] = {}
        self._frame, self._mask = weather.start - 1, self._tufts.dry.copy()
        self._result: WetnessMask | None = None

    def set_weather(self, weather: Weather) -> None:
        """Drops painted at the current frame are added in place. Any other change restarts the replay."""
        added = weather.drops_added_to(self._weather)
        if added is None or (added[:, 0] != self._frame).any():
            self._restart(weather)
        elif len(added):
            self._weather, self._result = weather, None
            self._snapshots = {frame: mask for frame, mask in self._snapshots.items() if frame < self._frame}
            self._apply_drops(added[:, 1:])

    def mask(self, frame: int) -> WetnessMask:
        """The same object for as long as nothing changes."""
        if self._weather.is_dry or frame < self._weather.start:
            return self._tufts.dry
        if self._result is None or frame != self._frame:
            self._seek(frame)
            self._result = self._tufts.with_drops(self._mask.copy())
        return self._result

    def _seek(self, frame: int) -> None:
        start = max(
            (earlier for earlier in self._snapshots if earlier <= frame), default=self._weather.start - 1
        )
        if not start <= self._frame <= frame:
            self._frame, self._mask = start, self._snapshots.get(start, self._tufts.dry).copy()
        while self._frame < frame:
            self._frame += 1
            self._advance(self._frame)
            if self._frame % _FRAMES_BETWEEN_SNAPSHOTS == 0 and self._mask.wetness.any():
                self._snapshots[self._frame] = self._mask.copy()
                if len(self._snapshots) > _MAX_SNAPSHOTS:
                    del self._snapshots[max(self._snapshots, key=lambda earlier: abs(earlier - frame))]

    def _advance(self, frame: int) -> None:
        weather, wetness = self._weather, self._mask.wetness
        if (dry_time := weather.value_at(weather.dry_times, frame)) > 0:
            np.maximum(wetness - 1 / (dry_time * weather.fps), 0, out=wetness)
        if frame >= weather.rain_start and (rain := weather.value_at(weather.rain, frame)) > 0:
            self._apply_drops(self._rainfall.drops(frame, rain / weather.fps, self._tufts.radius))
        self._apply_drops(weather.painted[weather.painted[:, 0] == frame, 1:])

    def _apply_drops(self, drops: np.ndarray) -> None:
        for drop in drops:
            inside, _ = self._tufts.grid.within(drop[:3], drop[3])
            blend_droplet(self._mask, inside, drop[:3], drop[3], drop[4])


def dab_positions(start: np.ndarray | None, end: np.ndarray, radius: float) -> list[np.ndarray]:
    """Evenly spaced after the last dab, at `start`, up to `end`. Empty until the brush has moved enough."""
    if start is None:
        return [end]
    distance = float(np.linalg.norm(end - start))
    if distance >= 5 * radius:  # the cursor has crossed to another limb
        return [end]
    return list(np.linspace(start, end, int(distance / (_DAB_SPACING * radius)) + 1)[1:])


def brush_drops(
    tufts: Tufts, centre: np.ndarray, radius: float, water: float, random: np.random.Generator
) -> np.ndarray:
    """One dab, (D, 5): drops the size of tufts within `radius`, or one wide drop for negative `water`."""
    covered, _ = tufts.grid.within(centre, radius - tufts.radius)
    if water < 0 or radius <= tufts.radius or not len(covered):
        return np.array([[*centre, radius, water]])
    count = int(np.clip(0.5 * (radius / tufts.radius) ** 2, 1, 400))
    centres = tufts.grid.points[random.choice(covered, count)]
    return np.column_stack([centres, tufts.radius * random.uniform(1, 1.6, count), np.full(count, water)])
