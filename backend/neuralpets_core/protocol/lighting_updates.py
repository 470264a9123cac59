"""Passes a changing `Lighting` between processes. What has not changed stays one object."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeVar

import numpy as np

from ..formats.lighting_arrays import lighting_arrays, lighting_from
from ..lighting import NO_SURROUNDINGS, Light, Lighting, Surroundings
from .messages import KEPT_LIGHTINGS, Draw

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class LightingUpdate:
    lights: tuple[Light, ...]
    sky: np.ndarray
    surroundings: Surroundings | None  # None if they are those of the update before


def lighting_update(sent: Lighting | None, lighting: Lighting | None) -> LightingUpdate | None:
    """None if there is nothing new since `sent`."""
    if lighting is None or lighting is sent:
        return None
    is_known = sent is not None and sent.surroundings is lighting.surroundings
    return LightingUpdate(lighting.lights, lighting.sky, None if is_known else lighting.surroundings)


def updated_lighting(received: Lighting | None, update: LightingUpdate | None) -> Lighting | None:
    if update is None:
        return received
    if update.surroundings is not None:
        return Lighting(update.lights, update.sky, update.surroundings)
    assert received is not None
    return replace(received, lights=update.lights, sky=update.sky)


class LightingSender:
    """The add-on's side of a `Draw`. It knows what the backend has kept, since both forget in one order."""

    def __init__(self) -> None:
        self._lightings: dict[Lighting, int] = {}
        self._surroundings: dict[Surroundings, int] = {}
        self._ids = count(1)

    def pack(self, lighting: Lighting | None) -> tuple[int, int, dict[str, np.ndarray]]:
        """A `Draw`'s `lighting_id` and `surroundings_id`, and the arrays to send with it."""
        if lighting is None:
            return 0, 0, {}
        is_kept = lighting.surroundings in self._surroundings
        return (
            _recent(self._lightings, lighting, self._ids.__next__),
            _recent(self._surroundings, lighting.surroundings, self._ids.__next__),
            lighting_arrays(replace(lighting, surroundings=NO_SURROUNDINGS) if is_kept else lighting),
        )

    def forget(self) -> None:
        """After a request that was not drawn, which the backend may not have read."""
        self._lightings.clear()
        self._surroundings.clear()


class LightingReceiver:
    """The backend's side of a `Draw`."""

    def __init__(self) -> None:
        self._lightings: dict[int, Lighting] = {}
        self._surroundings: dict[int, Surroundings] = {}

    def unpack(self, request: Draw, arrays: Mapping[str, np.ndarray]) -> Lighting | None:
        """Raises one of `CORRUPTION_ERRORS` for malformed arrays."""
        if not request.lighting_id:
            return None
        sent = lighting_from(arrays)
        surroundings = sent.surroundings
        if request.surroundings_id:
            surroundings = _recent(self._surroundings, request.surroundings_id, lambda: sent.surroundings)
        return _recent(self._lightings, request.lighting_id, lambda: replace(sent, surroundings=surroundings))


def _recent(cache: dict[_Key, _Value], key: _Key, make: Callable[[], _Value]) -> _Value:
    """Looks up a cache that drops what was used least recently."""
    cache[key] = value = cache.pop(key) if key in cache else make()
    if len(cache) > KEPT_LIGHTINGS:
        del cache[next(iter(cache))]
    return value
