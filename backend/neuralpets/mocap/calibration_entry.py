"""One camera's entry in a calibration file, under the key names that different programs use.

Problems raise ValueError with the cause.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

# Keys are compared in lower case, without separators.
_KEYS = {
    "matrix": r"matrix|k|cameramatrix|intrinsics?(matrix)?|mtx",
    "distortion": r"d|kc|(lens|camera)?dist(ortions?)?(coef+(icient)?s?|param(eter)?s?|vec(tor)?)?",
    "rotation": r"rotation(matrix|vector)?|r|rvec",
    "translation": r"translation(vector)?|t|tvec",
    "radial distortion": r"rdistort|radial(dist(ortion)?)?(coef+(icient)?s?)?|distortionradial",
    "tangential distortion": r"tdistort|tangential(dist(ortion)?)?(coef+(icient)?s?)?|distortiontangential",
}
_SIZES = {
    "matrix": (9,),
    "distortion": (4, 5, 8, 12, 14),
    "rotation": (3, 9),
    "translation": (3,),
    "radial distortion": (1, 2, 3, 4, 6),
    "tangential distortion": (2,),
}
_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "taux", "tauy")
_RADIAL = ("k1", "k2", "k3", "k4", "k5", "k6")
_FISHEYE, _PINHOLE = r"fisheye|equi|kannala|^kb4$", r"pinhole|plumb|radtan|brown|opencv|rational|perspective"
_UNSUPPORTED = r"omni|sphere|scaramuzza|division|equirect|^(ds|e?ucm|mei|fov)$"

Entry = list[tuple[str, Any]]  # keys and values, with nested tables flattened


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def flattened(table: Mapping[str, Any]) -> Entry:
    """OpenCV stores a matrix as a table with its numbers under "data"."""
    entry: Entry = []
    for key, value in table.items():
        if isinstance(value, dict):
            entry += [(key, value["data"])] if "data" in value else flattened(value)
        else:
            entry.append((key, value))
    return entry


def _values(entry: Entry, pattern: str) -> Iterator[Any]:
    return (value for key, value in entry if re.fullmatch(pattern, _plain(key)) and value is not None)


def has(entry: Entry, what: str) -> bool:
    return any(isinstance(value, list) and value for value in _values(entry, _KEYS[what]))


def array(entry: Entry, what: str) -> np.ndarray:
    """Flat. A rotation may be given twice, as a matrix and as a vector; anything else must agree."""
    found = [np.array(value, float).ravel() for value in _values(entry, _KEYS[what]) if value != []]
    if not found:
        raise ValueError(f"it has no {what}")
    if not all(len(each) in _SIZES[what] and np.isfinite(each).all() for each in found):
        raise ValueError(f"its {what} is not {' or '.join(map(str, _SIZES[what]))} numbers")
    comparable = [each for each in found if what != "rotation" or len(each) == len(found[0])]
    if not all(len(each) == len(found[0]) and np.allclose(each, found[0]) for each in comparable):
        raise ValueError(f"its {what} is given twice, with different numbers")
    return found[0]


def is_fisheye(entry: Entry) -> bool | None:
    """None if it does not say."""
    models = [_plain(str(value)) for value in _values(entry, r"(distortion|lens|camera)?(model|type)")]
    for model in (model for model in models if re.search(_UNSUPPORTED, model)):
        raise ValueError(f"its lens model {model} is not OpenCV's standard or fisheye model")
    flags = [str(value).lower() in ("true", "1", "yes") for value in _values(entry, "(is)?fisheye")]
    if any(flags) or any(re.search(_FISHEYE, model) for model in models):
        return True
    return False if flags or any(re.search(_PINHOLE, model) for model in models) else None


def _resembles_coefficients(key: str, value: Any) -> bool:
    name = _plain(key)
    if any(re.fullmatch(pattern, name) for pattern in _KEYS.values()) or re.search("^q|quat|err|rms", name):
        return False
    try:
        numbers = np.array(value, float).ravel()
    except (ValueError, TypeError):
        return False
    if re.search("distort|coef", name):
        return not isinstance(value, bool) and bool(np.nan_to_num(numbers).any())
    return len(numbers) in (4, 5, 8, 14) and bool((numbers % 1).any()) and abs(numbers[0]) < 10


def distortion(entry: Entry, fisheye: bool | None) -> np.ndarray | None:
    """The coefficients in OpenCV's order, from a list or from named parts. None if there are none."""
    if has(entry, "distortion"):
        return array(entry, "distortion")
    named = {name: float(value) for name in _COEFFICIENTS for value in _values(entry, name)}
    for what, names in (("radial distortion", _RADIAL), ("tangential distortion", ("p1", "p2"))):
        if has(entry, what):
            named |= dict(zip(names, array(entry, what), strict=False))
    for key, _ in (item for item in entry if _resembles_coefficients(*item)):
        raise ValueError(
            f'"{key}" looks like lens distortion; if it is, in OpenCV\'s order, rename it to "D"'
        )
    if not named:
        return None
    if not np.isfinite(list(named.values())).all():
        raise ValueError("its distortion is not finite")
    if fisheye is None and named.keys() == set(_RADIAL[:4]):
        raise ValueError("k1 to k4 may be either lens model: choose one with --lens")
    if fisheye and any(value for name, value in named.items() if name not in _RADIAL[:4]):
        raise ValueError("a fisheye lens has four coefficients")
    count = next(size for size in (5, 8, 12, 14) if named.keys() <= set(_COEFFICIENTS[:size]))
    return np.array([named.get(name, 0.0) for name in (_RADIAL[:4] if fisheye else _COEFFICIENTS[:count])])
