"""The files of the Dynamic Furry Animals (DFA) layout (Luo et al., SIGGRAPH 2022)."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import torch

from neuralpets_core.formats.archives import require, require_bounded_size
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.formats.text import read_text
from neuralpets_core.limits import MAX_RECORD_BYTES

_COLUMNS = [2, 0, 1, 3]  # the order in which a row lists the columns of a matrix
# DFA puts pixel centres at whole numbers, and our cameras put them at +0.5.
PRINCIPAL_POINT_OFFSET = 0.5


class DfaFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.intrinsics, self.sequences = path / "Intrinsic.inf", path / "sequences"
        self.cameras = _existing_variant(path / "CamPose.inf", "Campose.inf")
        self.rest = path / "bones" / "Bones_0000.inf"
        self.parents = _existing_variant(path / "bones" / "bone_parents.npy", "bones_parents.npy")
        self.points, self.indices, self.weights, self.radius = (
            path / "volumes" / name
            for name in ("coords_init.pth", "volume_indices.pth", "volume_weights.pth", "radius.txt")
        )

    def pose(self, motion: str, frame: int) -> Path:
        return self.path / "bones" / motion / f"Bones_{frame:04d}.inf"

    def image(self, motion: str, frame: int, camera: int) -> Path:
        return _existing_variant(
            self.path / "img" / motion / str(frame) / f"img_{camera:04d}.png", f"img_{camera:04d}.jpg"
        )

    def matte(self, motion: str, frame: int, camera: int) -> Path:
        return self.path / "img" / motion / str(frame) / f"img_{camera:04d}_alpha.png"


def _existing_variant(usual: Path, other_name: str) -> Path:
    other = usual.with_name(other_name)
    return other if other.exists() and not usual.exists() else usual


def read_rows(path: Path, width: int) -> np.ndarray:
    """All the numbers of a text file, `width` to a row, however its lines break."""
    values = np.array([float(word) for word in read_text(path, MAX_RECORD_BYTES).split()])
    require(len(values), "it holds no numbers")
    require(len(values) % width == 0, f"its numbers do not come in sets of {width}")
    require(np.abs(values).max() < 1e12, "a number is out of range")
    return values.reshape(-1, width)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="ascii", newline="\n")


def format_rows(rows: np.ndarray) -> str:
    return "".join(" ".join(f"{value:.9f}" for value in row) + "\n" for row in rows)


def read_matrices(path: Path) -> np.ndarray:
    """(N, 4, 4): the world from each camera or bone."""
    rows = read_rows(path, 12)
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices[:, :3, _COLUMNS] = rows.reshape(-1, 4, 3).transpose(0, 2, 1)
    return matrices


def write_matrices(path: Path, matrices: np.ndarray) -> None:
    write_text(path, format_rows(matrices[:, :3, _COLUMNS].transpose(0, 2, 1).reshape(-1, 12)))


def read_tensor(path: Path) -> np.ndarray:
    """As weights only, so that no code in the file can run."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_bounded_size(archive, path)
    try:
        tensor = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.PickleError, AttributeError, AssertionError) as error:
        raise ValueError("it holds more than a plain tensor, and is not loaded") from error
    require(isinstance(tensor, torch.Tensor) and not tensor.is_sparse, "it holds no plain tensor")
    require(tensor.numel() <= path.stat().st_size, "its tensor is larger than the file")
    return tensor.detach().float().numpy()


def write_tensor(path: Path, array: np.ndarray) -> None:
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        torch.save(torch.from_numpy(np.ascontiguousarray(array)), file)
