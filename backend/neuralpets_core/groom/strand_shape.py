"""The shape of a strand of unit length, after Silva, Bando, Chen and Nishita, "Curling and Clumping Fur
Represented by Texture Layers". `shells.vert.glsl` and `shells.frag.glsl` implement it for the viewport.
"""

import numpy as np

from ..geometry.vectors import dot, unit, wavy_noise
from .coat import Coat, PosedCoat
from .style import Style

MIN_LENGTH = 0.02  # of the full length; shorter fur is not grown
MIN_TIP_HEIGHT = 0.12  # above the skin, so that flattened layers still lie one over another
MAX_CLUMP_PULL = 0.85  # of the way to its centre
CLUMP_REACH = 0.6  # of a strand's length: short fur cannot reach the middle of a wide clump
WET_DARKENING = 0.45


def vertex_noise(coat: Coat) -> np.ndarray:
    """Smooth noise at each vertex, (V, 3): rotation of the comb, change of lean, phase of the curl."""
    return np.stack([wavy_noise(coat.points / (0.09 * coat.size), seed) for seed in range(3)], 1)


def rest_tip_offsets(posed: PosedCoat, style: Style, noise: np.ndarray, wetness: np.ndarray) -> np.ndarray:
    """The tips' offsets from their roots with no force on them. Wet fur lies flatter."""
    lean = style.lean + (1 - style.lean) * 0.5 * wetness + 0.14 * style.mess * noise[:, 1]
    tilt, azimuth = (np.radians(80) * lean.clip(0, 1))[:, None], 0.45 * style.mess * noise[:, :1]
    along = np.cos(azimuth) * posed.combs + np.sin(azimuth) * np.cross(posed.normals, posed.combs)
    return (np.cos(tilt) * posed.normals + np.sin(tilt) * along).astype(np.float32)


def clamp_to_hemisphere(tips: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Eq. 3: no farther from the root than the strand is long, and above the skin."""
    height = dot(tips, normals)
    sideways = tips - height * normals
    height = np.maximum(height / np.sqrt(np.maximum(dot(tips, tips), 1)), MIN_TIP_HEIGHT)
    squared_scale = np.maximum(1 - height * height, 0) / np.maximum(dot(sideways, sideways), 1e-12)
    return sideways * np.sqrt(np.minimum(squared_scale, 1)) + height * normals


def control_points(normals: np.ndarray, rest_tips: np.ndarray) -> np.ndarray:
    """Halfway up, since the paper's choice, the rest tip, crowds the layers and stretches bent fur."""
    return 0.5 * unit(normals + rest_tips)


def bezier(controls: np.ndarray, tips: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return 2 * heights * (1 - heights) * controls + heights**2 * tips


def curl(style: Style, heights: np.ndarray, phases: np.ndarray, wetness: np.ndarray) -> np.ndarray:
    """Eq. 4, as a complex number: along the comb, and across it."""
    angles = 2 * np.pi * style.curl_frequency * heights + phases
    return (1 - wetness) * style.curl_radius * heights * np.exp(1j * angles)


def clump_pull(style: Style, heights: np.ndarray, wetness: np.ndarray) -> np.ndarray:
    """Eq. 5 in clump radii, with k = +ln N so that roots stay put and tips meet."""
    gathered = 1 + np.log(np.maximum(heights, 1 / style.layers)) / np.log(style.layers)
    profile = (1 - style.clump_shape) * heights + style.clump_shape * gathered
    return MAX_CLUMP_PULL * profile * (style.clumping + (1 - style.clumping) * wetness)
