"""A pet's dynamics: the networks, and how their tracked points carry the hair's bricks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.formats.archives import checked, require

from ..volume.records import Tables
from .networks import TRACKED_POINTS, HairModel

NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Dynamics(Tables):
    carriers: Carriers
    model: HairModel
    length: float  # of the hair in rest space: the networks' unit
    corners: Tensor  # (H,) those of the hair's bricks
    tracked: Tensor  # (H, NEIGHBOURS) the points that carry each
    shares: Tensor  # (H, NEIGHBOURS) their weights
    freedom: Tensor  # (H, 2) to move and to turn: 0 at the roots, about 1 at the tips

    def at_corners(self, values: Tensor) -> Tensor:
        """(H, C) from (TRACKED_POINTS, C)."""
        return torch.nn.functional.embedding_bag(
            self.tracked, values, per_sample_weights=self.shares, mode="sum"
        )

    def pruned(self, used: Tensor, count: int) -> "Dynamics":
        """For a volume that keeps only these of its `count` corners, in this order."""
        new_indices = torch.full((count,), -1)
        new_indices[used] = torch.arange(len(used))
        kept = new_indices[self.corners] >= 0
        tables = {name: table[kept] for name, table in self.tensors().items()}
        return replace(self, **tables | {"corners": new_indices[self.corners][kept]})  # type: ignore[arg-type]


def dynamics_entries(dynamics: Dynamics) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """For a pet's header and its arrays."""
    header = {"rate": dynamics.carriers.rate, "bones": dynamics.carriers.bones, "length": dynamics.length}
    tables = dynamics.tensors() | {
        f"model.{name}": table for name, table in dynamics.model.state_dict().items()
    }
    return {"dynamics": header}, {f"dynamics.{name}": table.cpu().numpy() for name, table in tables.items()}


def dynamics_from(
    carriers: Carriers, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray], corner_count: int
) -> Dynamics:
    def table(name: str, kind: type, *shape: int | None) -> Tensor:
        return torch.tensor(checked(arrays, f"dynamics.{name}", kind, *shape))

    with torch.random.fork_rng(devices=[]):
        model = HairModel(len(carriers.bones))
    model.load_state_dict(
        {n: table(f"model.{n}", np.float32, *t.shape) for n, t in model.state_dict().items()}
    )
    corners = table("corners", np.int64, None)
    tracked = table("tracked", np.int64, len(corners), NEIGHBOURS)
    for indices, count in ((corners, corner_count), (tracked, TRACKED_POINTS)):
        require(bool(((indices >= 0) & (indices < count)).all()), "its dynamics point outside their tables")
    shares, freedom = (
        table("shares", np.float32, *tracked.shape),
        table("freedom", np.float32, len(corners), 2),
    )
    return Dynamics(
        carriers,
        model,
        float(checked(record["dynamics"], "length", float)),
        corners,
        tracked,
        shares,
        freedom,
    )
