"""A linear shape space can turn a tail or a leg inside out. This keeps them from getting that thin."""

from functools import lru_cache

import numpy as np

from neuralpets_core.geometry.mesh import vertex_normals

from .model import BodyModel, Family
from .normal_equations import Equations

_THINNEST = 0.6  # of the family's mean
_SLACK = 0.1  # of the same


@lru_cache(maxsize=4)
def _half_widths(body: BodyModel) -> tuple[np.ndarray, np.ndarray]:
    """How far some vertices stand sideways from their bones: at rest, and by each number of the shape."""
    sideways = vertex_normals(body.vertices.rest, body.triangles)[:, 0]
    limbs = np.array([name.startswith(("Tail", "Fore", "Front", "Shin", "Hind")) for name in body.bones])
    bones = body.vertices.weights.argmax(axis=1)
    chosen = np.flatnonzero((np.abs(sideways) > 0.9) & limbs[bones])[::3]
    skin, heads, tips = body.vertices[chosen], body.joints[bones[chosen]], body.tips[bones[chosen]]
    step, signs = tips.rest - heads.rest, np.sign(sideways[chosen])
    along = (((skin.rest - heads.rest) * step).sum(axis=1) / np.square(step).sum(axis=1).clip(1e-12)).clip(
        0, 1
    )[:, None]
    skin_x, head_x, tip_x = (np.column_stack([p.rest[:, 0], p.basis[:, 0]]) for p in (skin, heads, tips))
    widths = signs[:, None] * (skin_x - head_x - along * (tip_x - head_x))
    return widths[:, 0], widths[:, 1:]


def add_thickness(equations: Equations, body: BodyModel, shape: np.ndarray, family: Family) -> None:
    rest, slopes = _half_widths(body)
    usual = rest + slopes @ family.mean
    lack = rest + slopes @ shape - _THINNEST * usual
    weighted = slopes.T * ((lack < 0) * (usual > 2e-3) / (_SLACK * usual.clip(2e-3)) ** 2)
    equations.hessian[0, -len(shape) :, -len(shape) :] += weighted @ slopes
    equations.gradient[0, -len(shape) :] += weighted @ lack
