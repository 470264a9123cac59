"""Time a strand pet's frames beside Cycles in one run, and score them.

python scripts/benchmarks/render.py X.pet SHOT.blend CYCLES_FOLDER

CYCLES_FOLDER holds Cycles' 0001.png and so on of the shot; missing ones are rendered. Cycles is timed anew.
"""

import argparse
import json
import resource
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from statistics import mean

import numpy as np
from shots import cycles_pictures, pet_pictures, widened

from neuralpets.api import Renderer, Shot, load_pet, time_frames
from neuralpets.strands.pet import StrandPet
from neuralpets.training.metrics import compare


def with_more_strands(pet: StrandPet, strands: int) -> StrandPet:
    """Copies of each strand, as thick as it, at other places on its triangle."""
    fur, rng = pet.appearance.fur, np.random.default_rng(0)
    count = int(fur.strand_ids[-1]) + 1
    ids = (fur.strand_ids + count * np.arange(-(-strands // count))[:, None]).ravel().astype(np.int32)
    rows = np.flatnonzero(ids < strands) % len(fur.strand_ids)
    more = replace(fur, **{field.name: getattr(fur, field.name)[rows] for field in fields(fur)})
    weights = rng.dirichlet((1, 1, 1), strands).astype(np.float32)[ids[: len(rows)]]
    corners = pet.skin.vertices[pet.skin.triangles[more.root_triangles]]
    more.points[:] += np.einsum("nk,nkx->nx", weights - more.root_weights, corners)[:, None]
    more = replace(more, strand_ids=ids[: len(rows)], root_weights=weights)
    return replace(pet, appearance=replace(pet.appearance, fur=more))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("pet", "scene", "cycles"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--cycles-frames", type=int, default=2, help="how many frames Cycles is timed on")
    parser.add_argument("--device", default="auto")
    arguments = parser.parse_args()

    pet = load_pet(arguments.pet)
    assert isinstance(pet, StrandPet), "volume_render.py times volume pets"
    renderer, results = Renderer(pet, arguments.device), dict[str, object]()
    with Shot.of(pet, arguments.scene) as shot, tempfile.TemporaryDirectory() as temporary:
        frames, scratch = [shot.read(number) for number in shot.frames], Path(temporary)
        references = cycles_pictures(shot, arguments.cycles, len(frames))
        timed = shot.frames[: arguments.cycles_frames]
        cycles = mean(shot.render_cycles(number, scratch / "cycles.png") for number in timed)
        results["cycles_seconds"] = round(cycles, 1)
        for detail in ("playback", "full"):
            pictures = pet_pictures(renderer, shot, scratch, len(frames), detail)
            timing = time_frames(renderer, frames[: len(timed)], 20, detail)
            results[detail] = {
                "frame_ms": timing.frame_ms,
                "stage_ms": timing.stage_ms,
                "times_faster_than_cycles": round(1e3 * cycles / timing.frame_ms),
                "psnr_animal": compare(list(zip(references, pictures, strict=True))).psnr_animal,
            }
    base = time_frames(renderer, frames, 3).frame_ms
    large = time_frames(renderer, [widened(frame, 1920, 1080) for frame in frames], 3).frame_ms
    renderer = Renderer(with_more_strands(pet, 1_000_000), arguments.device)
    results |= {
        "cost_of_1920x1080": round(large / base, 2),
        "cost_of_a_million_strands": round(time_frames(renderer, frames, 2).frame_ms / base, 2),
        "peak_gigabytes": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 2),
    }
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
