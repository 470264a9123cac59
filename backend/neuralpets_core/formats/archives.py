"""NumPy archives, which hold datasets, pets, controllers and models. Stated sizes are checked before use."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from ..limits import MAX_ARCHIVE_BYTES
from .files import atomic_write

# What reading a bad file can raise. The caller knows what remedy to name.
CORRUPTION_ERRORS = (
    *(OSError, EOFError, ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, MemoryError),
    *(zipfile.BadZipFile, zlib.error, TokenError, SyntaxError),
)
_MAX_COMPRESSION_RATIO = 100  # real archives are below 10
_ALWAYS_ALLOWED_BYTES = 64 << 20


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def checked(source: Mapping[str, Any], name: str, dtype: type, *shape: int | None) -> np.ndarray:
    """A finite array of this type and shape; None stands for any length."""
    array = np.asarray(source[name])
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    require(fits and np.can_cast(array.dtype, dtype, "same_kind"), f"{name} has the wrong shape or type")
    with np.errstate(over="ignore"):
        array = array.astype(dtype, copy=False)
    require(dtype is np.str_ or np.isfinite(array).all(), f"{name} is not finite")
    return array


def save_arrays(path: Path, compress: bool = False, /, **arrays: Any) -> None:
    """Like `np.savez`, but atomic, and it closes the archive when the disk is full."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as scratch, zipfile.ZipFile(scratch, "w", method) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)


def read_array(file: IO[bytes], size: int, name: str) -> np.ndarray:
    """A .npy file of `size` bytes. The header is checked against that size before memory is allocated."""
    formats = np.lib.format
    is_version_1 = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0)(file)
    require(not dtype.hasobject, f"{name} holds a pickle")
    stated = math.prod(shape) * dtype.itemsize
    fits = dtype.itemsize and stated == size - file.tell() and max(shape, default=0) <= max(size, 1 << 16)
    require(fits, f"{name} is not of the size it states")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def require_bounded_size(archive: zipfile.ZipFile, path: Path) -> None:
    unpacked = sum(entry.file_size for entry in archive.infolist())
    require(unpacked <= MAX_ARCHIVE_BYTES, f"it holds more than {MAX_ARCHIVE_BYTES >> 30} GB")
    require(
        unpacked <= _MAX_COMPRESSION_RATIO * path.stat().st_size + _ALWAYS_ALLOWED_BYTES,
        f"it claims to hold more than {_MAX_COMPRESSION_RATIO} times its size",
    )


class Archive(Mapping[str, np.ndarray]):
    """Arrays that load when asked for, and are checked against their checksums. Use it in a `with` block."""

    def __init__(self, path: Path) -> None:
        self._path, self._zip = path, zipfile.ZipFile(path)
        self._entries = {entry.filename.removesuffix(".npy"): entry for entry in self._zip.infolist()}

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *error: object) -> None:
        self._zip.close()

    def __getitem__(self, name: str) -> np.ndarray:
        require_bounded_size(self._zip, self._path)
        entry = self._entries[name]
        require(entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), f"{name} is packed oddly")
        with self._zip.open(entry) as file:
            return read_array(file, entry.file_size, name)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    with Archive(path) as archive:
        return dict(archive)
