"""Photos of the body model itself, in known shapes and poses."""

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

from neuralpets.body.model import default_body
from neuralpets.body.posing import PosedBody
from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.formats.landmarks import write_landmarks
from neuralpets_core.geometry.raster import rasterise
from neuralpets_core.photos.guide import STEPS

SIZE = (400, 300)
FRONT, HIND, GRASS = (200, 60, 40), (40, 70, 210), (70, 140, 60)


def photograph(heading, species="goat", hump=0.0, seed=0):
    """RGB, mask and landmarks. The front half of the animal is red, and the hind half blue."""
    body, random = default_body(), np.random.default_rng(seed)
    points = body.points.baked(body.families[species].mean)
    y, z = points.rest[:, 1:].T
    points.rest[:, 2] += hump * np.exp(-((y / 0.08) ** 2)) * np.clip((z - 0.4) / 0.1, 0, 1)
    body = body.with_points(points)
    turn = Rotation.from_euler("zx", (heading, 0.15))
    place = turn.apply(body.joints.rest[0] - (0, 0, 0.33)) + np.array([0, 2.2, 0])
    pose = np.r_[
        place, turn.as_rotvec(), 0.3 * random.multivariate_normal(body.pose_mean, body.pose_covariance)
    ]
    seen = PosedBody(body, np.zeros(0), pose[None]).positions(points)[0]
    pixels = np.array(SIZE) / 2 + 520 * seen[:, ::2] * (1, -1) / seen[:, 1:2]
    found = rasterise(pixels[body.triangles], *SIZE, seen[body.triangles, 1])
    rgb, mask = np.tile(np.uint8(GRASS), (SIZE[0] * SIZE[1], 1)), np.zeros(SIZE[0] * SIZE[1], bool)
    rgb[found.pixels] = np.where(found.blend(y[body.triangles, None]) < 0, FRONT, HIND)
    mask[found.pixels] = True
    rgb = (rgb + random.integers(0, 12, rgb.shape)).astype(np.uint8)
    marks = {name: tuple(pixels[LANDMARKS.index(name) - len(LANDMARKS)]) for name in STEPS}
    return rgb.reshape(*SIZE[::-1], 3), mask.reshape(SIZE[::-1]), marks


def write_folder(folder, headings=(1.3, -1.9, 0.6), **animal):
    (folder / "masks").mkdir(parents=True)
    photos = {}
    for number, heading in enumerate(headings):
        rgb, mask, photos[f"ziege ü {number}.jpg"] = photograph(heading, seed=number, **animal)
        Image.fromarray(rgb).save(folder / f"ziege ü {number}.jpg", quality=95)
        Image.fromarray(mask).save(folder / "masks" / f"ziege ü {number}.png")
    write_landmarks(folder / "landmarks.json", photos)
    return folder
