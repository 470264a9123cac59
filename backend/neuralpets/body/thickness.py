"""A penalty on thin legs and tails, which a linear shape space can turn inside out."""

from functools import lru_cache

import numpy as np

from neuralpets_core.geometry.mesh import vertex_normals

from .model import BodyModel, ShapePrior
from .normal_equations import NormalEquations

_MIN_WIDTH = 0.6  # of the family's mean
_WIDTH_SIGMA = 0.1  # of the family's mean


@lru_cache(maxsize=4)
def _half_widths(body: BodyModel) -> tuple[np.ndarray, np.ndarray]:
    """The sideways distances of some vertices from their bones, and their Jacobian by the shape."""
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


def add_thickness(equations: NormalEquations, body: BodyModel, shape: np.ndarray, family: ShapePrior) -> None:
    rest, jacobian = _half_widths(body)
    mean_widths = rest + jacobian @ family.mean
    shortfall = rest + jacobian @ shape - _MIN_WIDTH * mean_widths
    weighted = jacobian.T * (
        (shortfall < 0) * (mean_widths > 2e-3) / (_WIDTH_SIGMA * mean_widths.clip(2e-3)) ** 2
    )
    equations.hessian[0, -len(shape) :, -len(shape) :] += weighted @ jacobian
    equations.gradient[0, -len(shape) :] += weighted @ shortfall
