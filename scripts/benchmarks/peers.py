"""Time and score denoised Cycles and EEVEE on a shot's first frame. Runs under the bpy module.

python scripts/benchmarks/peers.py SHOT.blend CYCLES_FOLDER WORK_FOLDER [--samples 1 2 4 8]
"""

import argparse
import json
import os
import time
from pathlib import Path

import bpy
from shots import read_picture

from neuralpets.training.metrics import compare
from neuralpets_addon.scene.model import open_model
from neuralpets_addon.scene.overrides import set_known


def measure(name: str, reference: Path, work: Path) -> None:
    path, started = work.absolute() / f"{name}.png", time.perf_counter()
    bpy.context.scene.render.filepath = str(path)
    bpy.ops.render.render(write_still=True)
    seconds, scores = time.perf_counter() - started, compare([(read_picture(reference), read_picture(path))])
    print(
        json.dumps({"peer": name, "seconds": round(seconds, 1), "psnr_animal": scores.psnr_animal}),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("scene", "cycles", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--samples", type=int, nargs="+", default=[1, 2, 4, 8], help="of denoised Cycles")
    arguments = parser.parse_args()
    open_model(arguments.scene)
    scene = bpy.context.scene
    scene.frame_set(scene.frame_start)
    reference = arguments.cycles / f"{scene.frame_start:04d}.png"
    for samples in arguments.samples:  # with the reference's seed, they would share some of its noise
        set_known(scene.cycles, samples=samples, use_denoising=True, seed=scene.cycles.seed + 1)
        measure(f"cycles-{samples}-denoised", reference, arguments.work)
    set_known(
        scene.render,
        engine="BLENDER_EEVEE" if bpy.app.version >= (5, 0) else "BLENDER_EEVEE_NEXT",
        hair_type="STRIP",
    )
    set_known(scene.eevee, taa_render_samples=16)
    measure("eevee", reference, arguments.work)


if __name__ == "__main__":
    main()
    os._exit(0)  # the bpy module can hang while it shuts down
