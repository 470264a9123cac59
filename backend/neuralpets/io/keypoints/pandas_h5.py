"""DeepLabCut's HDF5 files. pandas' own reader would run the pickles that hold the column names."""

from collections.abc import Iterator

import h5py
import numpy as np

from ..safe_pickle import read_pickle
from .table import Column, KeypointTable, table_from_columns


def texts(dataset: h5py.Dataset | np.ndarray) -> list[str]:
    return [item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item) for item in dataset[()]]


def _index(group: h5py.Group, prefix: str) -> list[tuple[str, ...]]:
    """An index of pandas' fixed format."""
    if prefix in group:
        return [(text,) for text in texts(group[prefix])]
    count = int(group.attrs[f"{prefix}_nlevels"])
    levels = [
        np.array(texts(group[f"{prefix}_level{n}"]))[group[f"{prefix}_label{n}"][()]] for n in range(count)
    ]
    return list(zip(*(level.tolist() for level in levels), strict=True))


def _blocks(group: h5py.Group) -> Iterator[tuple[list[tuple[str, ...]], np.ndarray]]:
    """The column names and values of each block. pandas stores a block for each data type."""
    if "table" in group:
        table = group["table"]
        for name in (name for name in table.dtype.names if name.startswith("values_block_")):
            yield read_pickle(bytes(table.attrs[f"{name}_kind"])), table[name]
    else:
        for name in (name for name in group if name.startswith("block") and name.endswith("_values")):
            yield _index(group, name.replace("_values", "_items")), group[name][()]


def _read_table(group: h5py.Group, individual: str | None) -> KeypointTable:
    is_fixed = "table" not in group
    labels = ["/".join(row) for row in _index(group, "axis1")] if is_fixed else texts(group["table"]["index"])
    columns, cells = [], []
    for names, values in _blocks(group):
        if not all(isinstance(name, tuple) and 2 <= len(name) <= 4 for name in names):
            raise ValueError("its columns are not named by body part and coordinate, as DeepLabCut's are")
        block = [Column(str(name[1]) if len(name) == 4 else "", *map(str, name[-2:])) for name in names]
        if values.dtype.kind not in "biuf":
            for column in (column for column in block if column.is_coordinate):
                raise ValueError(f'its column "{column}" is not stored as numbers')
            values = np.full((len(labels), len(block)), np.nan)
        columns += block
        cells.append(values.reshape(len(labels), len(block)))
    return table_from_columns(columns, labels, np.hstack(cells).astype(float), individual)


def read_pandas_h5(file: h5py.File, individual: str | None) -> KeypointTable:
    groups: list[h5py.Group] = []
    file.visititems(lambda _, item: groups.append(item) if "pandas_type" in item.attrs else None)
    if not groups:
        raise ValueError("it is neither DeepLabCut's table nor SLEAP's analysis file")
    first, *others = (_read_table(group, individual) for group in groups)
    for other in others:
        same_rows = (other.names, other.labels) == (first.names, first.labels)
        if not (same_rows and np.array_equal(other.values, first.values, equal_nan=True)):
            names = ", ".join(group.name[1:] for group in groups)
            raise ValueError(f"it holds several tables ({names}): save each in a file of its own")
    return first
