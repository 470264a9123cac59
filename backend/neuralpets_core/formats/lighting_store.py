"""The lights of a dataset. Files are named by their content, so what many views share is stored once."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..lighting import NO_SURROUNDINGS, Lighting, Surroundings
from .archives import CORRUPTION_ERRORS, load_arrays, require, save_arrays
from .lighting_arrays import lighting_arrays, lighting_from, surroundings_from

LightingKey = tuple[str, ...]  # names the file of the lamps and the sky, then that of any surroundings


def lighting_key(names: Sequence[str]) -> LightingKey:
    """Raises ValueError for what is not a key, such as a path."""
    is_key = isinstance(names, list | tuple) and all(re.fullmatch("[0-9a-f]{16}", name) for name in names)
    require(is_key and 1 <= len(names) <= 2, "its lighting is malformed")
    return tuple(names)


class LightingStore:
    """Equal keys load as one object, which renderers rely on for their caches."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lightings: dict[LightingKey, Lighting] = {}
        self._surroundings: dict[str, Surroundings] = {}

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def save(self, lighting: Lighting) -> LightingKey:
        lamps = lighting_arrays(replace(lighting, surroundings=NO_SURROUNDINGS))
        surroundings = {name: array for name, array in lighting_arrays(lighting).items() if name not in lamps}
        return tuple(self._save_arrays(arrays) for arrays in (lamps, surroundings) if arrays)

    def _save_arrays(self, arrays: Mapping[str, np.ndarray]) -> str:
        name = hashlib.sha256(b"".join(array.tobytes() for array in arrays.values())).hexdigest()[:16]
        try:
            load_arrays(self.path(name))
        except CORRUPTION_ERRORS:
            save_arrays(self.path(name), **arrays)
        return name

    def load(self, key: LightingKey) -> Lighting:
        """Raises one of `CORRUPTION_ERRORS` for a missing or bad file."""
        if key not in self._lightings:
            lighting = lighting_from(load_arrays(self.path(key[0])))
            for name in key[1:]:
                if name not in self._surroundings:
                    self._surroundings[name] = surroundings_from(load_arrays(self.path(name)))
                lighting = replace(lighting, surroundings=self._surroundings[name])
            self._lightings[key] = lighting
        return self._lightings[key]
