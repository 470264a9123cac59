"""An animal's proportions as a few tables. Z is up, it faces -Y, and its left side is at +X."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Rows = Sequence[Sequence[float]]

RIBS, RIBS_END, LOIN, RUMP, BREAST, NECK_BASE = range(6)  # rows of `trunk`
SKULL, CHEEK, MUZZLE, MUZZLE_END, JAW, JAW_END, EAR, EAR_TIP = range(8)  # rows of `head`


@dataclass(frozen=True, eq=False)
class BodyProportions:
    """Tables whose rows are x, y, z and a radius. Paired parts are given for the left side."""

    spine: np.ndarray  # hips to the base of the neck
    neck: np.ndarray  # its middle, the head's joint, the end of the muzzle
    tail: np.ndarray
    trunk: np.ndarray
    front: np.ndarray  # shoulder blade, shoulder, elbow, wrist, ball, toe
    hind: np.ndarray  # hip, knee, hock, ball, toe
    head: np.ndarray  # aside, ahead and up from the head's joint, and a radius, all in head lengths
    widths: np.ndarray  # ratios of width to depth: ribs, loin, neck, thigh, skull, the skull's height, muzzle

    @property
    def head_length(self) -> float:
        return float(np.linalg.norm(self.neck[2, :3] - self.neck[1, :3]))

    def on_head(self, head_points: np.ndarray | Sequence[float]) -> np.ndarray:
        """Body coordinates of points given in the coordinates of `head`."""
        ahead = self.neck[2, :3] - self.neck[1, :3]
        axes = np.array([(self.head_length, 0, 0), ahead, np.cross(ahead, (1, 0, 0))])
        return self.neck[1, :3] + np.asarray(head_points)[..., :3] @ axes

    @property
    def head_rows(self) -> np.ndarray:
        """`head` in body coordinates."""
        return np.column_stack([self.on_head(self.head), self.head[:, 3] * self.head_length])


def side_view(
    spine: Rows,
    neck: Rows,
    tail: Rows,
    trunk: Rows,
    front: Rows,
    hind: Rows,
    head: Rows,
    widths: Sequence[float],
) -> BodyProportions:
    """From rows of forward, up and radius. Those of legs and head begin with the sideways offset."""

    def middle(rows: Rows) -> np.ndarray:
        return paired([(0, *row, 0)[:4] for row in rows])

    def paired(rows: Rows) -> np.ndarray:
        return np.array(rows, float) * (1, -1, 1, 1)

    tables = *map(middle, (spine, neck, tail, trunk)), paired(front), paired(hind)
    return BodyProportions(*tables, np.array(head, float), np.array(widths))  # type: ignore[call-arg]


def paw_centre(leg: np.ndarray) -> np.ndarray:
    (x, ball, _, _), (_, toe, _, radius) = leg[-2:]
    return np.array([x, ball + 0.25 * (toe - ball), 0.83 * radius])


# fmt: off
FOX = side_view(
    spine=[(-.19, .335), (-.09, .34), (.03, .335), (.15, .345)],
    neck=[(.205, .395, .054), (.25, .455, .046), (.4, .455)],
    tail=[(-.215, .345, .02), (-.285, .335, .022), (-.35, .3, .037), (-.418, .27, .044), (-.49, .262, .035),
          (-.56, .282, .011)],
    trunk=[(.105, .296, .084), (0, .304, .074), (0, .312, .064), (-.165, .322, .054), (.168, .305, .056),
           (.15, .335, .063)],
    front=[(.036, .105, .372, .022), (.05, .155, .292, .036), (.052, .11, .2, .026),
           (.045, .126, .074, .0135), (.045, .135, .018, .013), (.045, .172, .012, .018)],
    hind=[(.046, -.172, .318, .056), (.058, -.122, .208, .036), (.052, -.213, .113, .015),
          (.052, -.2, .018, .013), (.052, -.163, .012, .018)],
    head=[(0, .253, .18, .4), (.24, .227, .02, .24), (0, .567, .093, .187), (0, .987, .017, .101),
          (0, .467, -.06, .147), (0, .92, -.1, .07), (.267, .12, .4, .227), (.507, .173, .953, .053)],
    widths=(.76, .88, .92, .56, .967, .867, 1.05),
)
# fmt: on
