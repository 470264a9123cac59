"""Train the general fur shader on the views that render_procedural_animals.py has made.

python scripts/models/train_fur_shader.py FOLDER [--steps N] [-o FILE]

Every tenth animal is held out, and scored. The patches are kept in FOLDER, so a second run starts at once.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from procedural_animals import SKY_STRENGTH, SUN_STRENGTH, ProceduralAnimal, TrainingView, procedural_animal
from safetensors.torch import load_file, save_file

from neuralpets.kernels.device import load_kernels
from neuralpets.rendering.detail import DETAILS
from neuralpets.strands.instant import GENERAL_SHADER
from neuralpets.strands.model import StrandModel
from neuralpets.strands.patches import Patch, colour_loss, draw_patches, join_patches, make_patches
from neuralpets.strands.shader import FurShader
from neuralpets_addon.materials.atlas import bake_atlas
from neuralpets_core.animal import Skin, SkinPart
from neuralpets_core.appearance import SHADING_POSITIONS, Appearance, Fur, SkinMaterial
from neuralpets_core.formats.archives import load_arrays
from neuralpets_core.geometry.curves import spline_weights
from neuralpets_core.lighting import Light, Lighting, sky_directions
from neuralpets_core.srgb import srgb_from_linear

BATCH_POINTS = 24_000
CPU = torch.device("cpu")


def _fur(animal: ProceduralAnimal) -> Fur:
    strands, keys = animal.keys.shape[:2]
    curves = 1 if keys == 4 else 3

    def sampled(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        along = (np.arange(curves)[:, None] + positions / 7).ravel() / curves
        return (spline_weights(keys, along) @ values).reshape(strands * curves, len(positions), -1)

    points = sampled(animal.keys, np.arange(8))
    absorption, albedo = (
        sampled(values, np.array(SHADING_POSITIONS)).clip(min=0)
        for values in (animal.absorption, animal.diffuse_albedo)
    )
    return Fur(
        points[..., :3],
        points[..., 3].clip(min=0),
        np.arange(strands, dtype=np.int32).repeat(curves),
        animal.root_triangles.repeat(curves),
        animal.root_weights.repeat(curves, axis=0),
        (1 - animal.diffuse_share) * np.exp(-2 * absorption) + animal.diffuse_share * albedo,
        np.tile(
            np.array([animal.roughness[0], 0 if animal.opaque else animal.roughness[1]], np.float32),
            (len(points), 1),
        ),
        np.full(len(points), max(animal.opaque, animal.diffuse_share), np.float32),
    )


def skin_and_appearance(animal: ProceduralAnimal) -> tuple[Skin, Appearance]:
    def texels(triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        linear = (weights @ animal.skin_colours[animal.triangles[triangles]]).clip(0, 1)
        srgb = srgb_from_linear(linear)
        return np.round(255 * np.insert(srgb, 3, 1, axis=2))

    count, vertices = len(animal.triangles), animal.vertices
    texture, uvs = bake_atlas(np.full(count, 2), texels)
    roughness, specular, metallic = (
        np.full(count, value, np.float32) for value in (animal.skin_roughness, 0.04, 0)
    )
    material = SkinMaterial(
        (texture,),
        np.zeros(count, np.int32),
        uvs,
        animal.triangles,
        roughness,
        specular,
        metallic,
        np.zeros((count, 3), np.float32),
    )
    weights = np.zeros((len(vertices), 1), np.float32)
    skin = Skin(
        (SkinPart("Skin", len(vertices)),), vertices, animal.triangles, weights.astype(np.int32), weights
    )
    return skin, Appearance(_fur(animal), material)


def lightings(view: TrainingView) -> tuple[Lighting, Lighting]:
    """The sun alone, and the sky alone."""
    sun = Light("sun", np.full(3, SUN_STRENGTH), np.zeros(3), -view.sun_direction, np.tan(view.sun_angle / 2))
    sky = (SKY_STRENGTH * (1 + sky_directions() @ view.sky_gradient.T)).astype(np.float32)
    return Lighting((sun,), 0 * sky), Lighting((), sky)


def animal_patches(images: Path) -> list[Patch]:
    stored = images.with_suffix(".patches")
    if not stored.exists():
        animal, rendered, patches = procedural_animal(int(images.stem)), load_arrays(images), []
        model = StrandModel(*skin_and_appearance(animal), load_kernels("cpu"))
        for index, view in enumerate(animal.views):
            colours = np.stack([rendered["sun"][index], rendered["sky"][index]], axis=2).astype(np.float32)
            detail = DETAILS["playback" if (index + int(images.stem)) % 6 == 0 else "full"]
            alpha, rest = rendered["alpha"][index], model.geometry.rest
            patches += make_patches(model, rest, view.camera, lightings(view), colours, alpha, detail)
        torch.save([vars(patch) for patch in patches], scratch := stored.with_suffix(".part"))
        scratch.replace(stored)
    return [Patch(**fields) for fields in torch.load(stored, weights_only=True)]


def held_out_loss(shader: FurShader, patches: list[Patch]) -> float:
    with torch.no_grad():
        batches = (join_patches(patches[first : first + 8], CPU) for first in range(0, len(patches), 8))
        return float(np.mean([colour_loss(draw_patches(shader, batch), batch) for batch in batches]))


def train(shader: FurShader, patches: list[Patch], held_out: list[Patch], steps: int, rate: float) -> None:
    optimiser = torch.optim.AdamW(shader.parameters(), rate, betas=(0.9, 0.99), weight_decay=1e-3)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=steps, pct_start=0.03, anneal_strategy="linear", cycle_momentum=False
    )
    rng, size = np.random.default_rng(0), round(BATCH_POINTS / np.mean([len(p.points) for p in patches]))
    for step in range(1, steps + 1):
        batch = join_patches([patches[index] for index in rng.integers(len(patches), size=size)], CPU)
        optimiser.zero_grad()
        colour_loss(draw_patches(shader, batch), batch).backward()
        torch.nn.utils.clip_grad_norm_(shader.parameters(), 0.5)
        optimiser.step()
        schedule.step()
        if step % max(steps // 4, 1) == 0:
            print(f"Step {step}: held-out loss {held_out_loss(shader, held_out):.5f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=12_000)
    parser.add_argument("--rate", type=float, default=0.012)
    parser.add_argument("--start", type=Path, help="a shader to go on from")
    parser.add_argument("-o", "--output", type=Path, default=GENERAL_SHADER)
    arguments = parser.parse_args()
    torch.set_flush_denormal(True)  # high powers of dark colours would be very slow
    sets: tuple[list[Patch], list[Patch]] = [], []
    for images in sorted(arguments.folder.glob("[0-9]*.npz")):
        sets[int(images.stem) % 10 == 9].extend(animal_patches(images))
    print(f"{len(sets[0])} patches to train on, and {len(sets[1])} held out", flush=True)
    torch.manual_seed(0)
    shader = FurShader()
    with torch.no_grad():
        shader.ambient_last.bias[3:] -= 3
        shader.light_last.bias[3:] -= 5
    if arguments.start:
        shader.load_state_dict(load_file(arguments.start))
    train(shader, *sets, arguments.steps, arguments.rate)
    save_file(shader.state_dict(), arguments.output)


if __name__ == "__main__":
    main()
