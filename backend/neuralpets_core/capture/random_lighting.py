"""Random lights for training views, so that a pet learns how it looks in any light."""

import numpy as np

from ..geometry.vectors import unit
from ..lighting import LUMINANCE, Light, Lighting, sky_directions, sun

MAX_RANDOM_LIGHTS = 2
_UP = np.array([0.0, 0.0, 1.0])
_IRRADIANCE = (1.5, 5.0)  # of all lamps together, at the animal
_SUN_PROBABILITY = 0.75
_LAMP_DISTANCE = (1.8, 4.0)  # in radii of the animal
_SIZE = (0.02, 0.4)  # a lamp's radius over its distance
_DIM_SKY, _BRIGHT_SKY = (0.01, 0.1), (0.2, 0.9)


def random_lighting(
    centre: np.ndarray, radius: float, to_camera: np.ndarray, random: np.random.Generator
) -> Lighting:
    """One or two lamps round the animal's bounding sphere, and a sky that is linear in the direction."""
    count = int(random.integers(1, MAX_RANDOM_LIGHTS + 1))
    irradiance = _log_uniform(_IRRADIANCE, random) / count
    # Lamps lean towards the camera, since a side that is seen and not lit teaches little.
    directions = unit(unit(random.normal(size=(count, 3))) + 0.6 * to_camera + 0.2 * _UP)
    # With two suns, Cycles' noise depends on earlier renders, so a resumed capture could not repeat it.
    has_sun = random.random() < _SUN_PROBABILITY
    lights = tuple(
        _lamp(centre, radius, direction, irradiance, has_sun and index == 0, random)
        for index, direction in enumerate(directions)
    )
    return Lighting(lights, _sky(random))


def _log_uniform(limits: tuple[float, float], random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(*np.log(limits))))


def _tint(random: np.random.Generator) -> np.ndarray:
    colour = np.exp(random.normal(0, 0.25, 3))
    return colour / (colour @ LUMINANCE)


def _lamp(
    centre: np.ndarray,
    radius: float,
    direction: np.ndarray,
    irradiance: float,
    is_sun: bool,
    random: np.random.Generator,
) -> Light:
    colour, size = irradiance * _tint(random), _log_uniform(_SIZE, random)
    if is_sun:
        return sun(colour, -direction, size)
    distance = radius * random.uniform(*_LAMP_DISTANCE)
    position = centre + distance * direction
    return Light(
        "point" if random.random() < 0.5 else "area",
        colour * distance**2,
        position,
        -direction,
        size * distance,
    )


def _sky(random: np.random.Generator) -> np.ndarray:
    mean = _log_uniform(_DIM_SKY if random.random() < 0.6 else _BRIGHT_SKY, random) * _tint(random)
    contrast = random.uniform(0.4, 0.95) if random.random() < 0.5 else 0.0
    brightest = unit(_UP + 0.6 * random.normal(size=3))
    return (mean * (1 + contrast * sky_directions() @ brightest)[..., None]).astype(np.float32)
