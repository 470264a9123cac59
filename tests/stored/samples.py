"""Makes a release's tiny file of each format, and reads what must stay the same in them.

    python tests/stored/samples.py tests/stored/VERSION.zip [--pets]

Run it once for each release that changes a format. A stored zip is never made again. With --pets, it holds
only a dataset, its pet and a checkpoint.
"""

import json
import os
import sys
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np

import neuralpets_addon
from neuralpets import api
from neuralpets.batch.jobs import read_jobs
from neuralpets.body.model import ShapePrior, default_body, load_body, save_body
from neuralpets.dynamics.views import poses_with_past
from neuralpets.io.images import read_view
from neuralpets.mocap.prior import load_prior, save_prior
from neuralpets.motion import training as controllers
from neuralpets.motion.procedural import simulate_clip
from neuralpets_core.formats.landmarks import read_landmarks, write_landmarks
from neuralpets_core.formats.sequences import SequenceFolder
from neuralpets_core.motion.controller import Controller
from neuralpets_core.motion.drive import Wish
from neuralpets_core.motion.model import load_model

TRAINING = api.TrainingSettings(steps=20, resolution=12)
JOBS = (
    'preset = "draft"\n\n[[job]]\nmodel = "a.blend"\nname = "b"\nactions = ["Walk"]\ntime = "2m"\nsteps = 9\n'
)


def _settings():
    """Every setting that the add-on keeps in a .blend: its path, owner and definition."""

    def walk(owner, path, names=None):
        for each in owner.bl_rna.properties:
            name = each.identifier
            if not (name.startswith("neuralpets") if names else each.is_runtime):
                continue
            value = getattr(owner, name)
            if each.type == "COLLECTION":
                for index, item in enumerate(value):
                    yield from walk(item, f"{path}.{name}[{index}]")
            elif isinstance(value, bpy.types.PropertyGroup):
                yield from walk(value, f"{path}.{name}")
            elif each.type != "POINTER":
                yield f"{path}.{name}", owner, each

    blocks = bpy.data.objects["Rig"], bpy.data.actions["Walk"], bpy.data.materials["Skin"], bpy.context.scene
    for block in blocks:
        yield from walk(block, block.name, names=True)


def _unusual(setting, value):
    if setting.type == "ENUM":
        return next(
            (item.identifier for item in reversed(setting.enum_items) if item.identifier != value), value
        )
    if setting.type in ("STRING", "BOOLEAN"):
        return "//ü" if setting.type == "STRING" else not value
    step = 1 if setting.type == "INT" else 0.125
    return np.add(value, np.where(np.add(value, step) <= setting.hard_max, step, -step)).tolist()


def _stop_at(stage):
    def stop(progress):
        if progress.stage.startswith(stage) and progress.done:
            raise KeyboardInterrupt

    return stop


def _thin_clouds(dataset):
    """To one point a frame."""
    files, bones = SequenceFolder(dataset.folder), len(dataset.skeleton.names)
    for number, take in enumerate(files.read(bones).takes):
        frames = files.read_frames(number, take, bones)
        firsts = frames.counts.cumsum() - frames.counts
        thin = {
            name: getattr(frames, name)[firsts] for name in ("points", "directions", "forward", "backward")
        }
        files.write_frames(number, replace(frames, counts=np.ones_like(firsts), **thin))


def make(folder, scratch, pets_only):
    import tiny_animal

    tiny_animal.create(strands=60)
    model = tiny_animal.save(scratch / "tiny.blend")
    views = api.CaptureSettings(views=2, held_out_views=1, size=16, held_out_samples=4, varied_lights=True)
    dataset = api.capture(model, folder / "plain.dataset", views)
    api.train(dataset, folder / "plain.pet", TRAINING)
    with suppress(KeyboardInterrupt):
        api.train(dataset, folder / "stopped.pet", TRAINING, report=_stop_at("Training"))
    (folder / "plain.report.png").unlink()
    if pets_only:
        return
    moving = replace(views, views=4, dynamics=True, hair=("Fur",), actions=())
    shaggy = api.capture(model, folder / "shaggy.dataset", moving)
    api.train(shaggy, folder / "shaggy.pet", replace(TRAINING, dynamics_steps=30))
    _thin_clouds(shaggy)
    (folder / "shaggy.report.png").unlink()

    clips, small = [simulate_clip([Wish()] * 30 + [Wish(1.7)] * 90)], controllers.ControllerSettings(60, 2, 4)
    controllers.train_controller(clips, folder / "walk.motion", small)
    save_prior(load_prior(), folder / "poses.prior")
    body = default_body()
    dog = body.families["dog"]
    save_body(
        replace(
            body,
            points=replace(body.points, basis=body.points.basis[..., :1]),
            uv=body.uv.round(1),
            families={"dog": ShapePrior(dog.mean[:1], dog.covariance[:1, :1], dog.metres)},
        ),
        folder / "dog.body",
    )
    write_landmarks(folder / "landmarks.json", {"sïde.jpg": {"nose": (10.5, 20.0)}})
    (folder / "jobs.toml").write_text(JOBS)

    neuralpets_addon.register()
    bpy.data.objects["Rig"].neuralpets_motion.orders.add()
    for _, owner, setting in list(_settings()):
        setattr(owner, setting.identifier, _unusual(setting, getattr(owner, setting.identifier)))
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "settings.blend"), compress=True)
    neuralpets_addon.unregister()


def _rounded(found):
    return {name: np.round(np.array(values, float), 4).tolist() for name, values in found.items()}


def _pet_readings(folder, name, *pets):
    found = {}
    dataset = api.read_dataset(folder / f"{name}.dataset")
    view = next(view for view in dataset.views if view.held_out)
    found[f"{name}.dataset"] = [
        *read_view(view).mean(axis=(0, 1)),
        *dataset.strands.points.sum(axis=(0, 1)),
    ]
    if dataset.appearance:
        lit = [each.lighting for each in dataset.views]
        found[f"{name}.dataset lights"] = [
            dataset.filter_width,
            *dataset.appearance.fur.colours.mean(axis=(0, 1)),
            *(each.own_light for each in dataset.views),
            *(each.sky.mean() + each.lights[0].colour.sum() for each in (dataset.lighting, *lit)),
        ]
    for file in pets:
        pet = api.load_pet(folder / file)
        renderer = api.Renderer(pet, "cpu")
        rgba = renderer.render(renderer.pose(poses_with_past(pet, dataset)[view.pose]), view.camera).rgba
        found[file] = rgba.reshape(8, 2, 8, 2, 4).mean(axis=(1, 3)).ravel()
    return found


def readings(folder):
    """What today's code finds in the files, as JSON."""
    found = _pet_readings(folder, "plain", "plain.pet", "stopped.pet.checkpoint")
    if not (folder / "shaggy.dataset").exists():
        return _rounded(found)
    found |= _pet_readings(folder, "shaggy", "shaggy.pet")
    takes = SequenceFolder(folder / "shaggy.dataset")
    bones = len(api.load_pet(folder / "shaggy.pet").skeleton.names)
    found["sequences"] = takes.read_frames(0, takes.read(bones).takes[0], bones).points.mean(axis=0)
    found["walk.motion"] = Controller(load_model(folder / "walk.motion")).step(Wish(1.7)).pose.ravel()
    found["poses.prior"] = [layer.std() for layer in load_prior(folder / "poses.prior").layers]
    found["dog.body"] = load_body(folder / "dog.body").points.shaped(np.ones(1)).std(axis=0)
    found["landmarks.json"] = read_landmarks(folder / "landmarks.json")["sïde.jpg"]["nose"]
    (job,) = read_jobs(folder / "jobs.toml", folder, {})
    found["jobs.toml"] = [job.capturing.seconds, job.training.steps, len(job.capturing.actions)]
    found = _rounded(found)
    neuralpets_addon.register()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(folder / "settings.blend"))
        return found | {path: np.array(getattr(o, s.identifier)).tolist() for path, o, s in _settings()}
    finally:
        neuralpets_addon.unregister()


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "samples")
        make(folder, Path(scratch), "--pets" in sys.argv)
        (folder / "readings.json").write_text(json.dumps(readings(folder)))
        with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_LZMA) as archive:
            for path in sorted(path for path in folder.rglob("*") if path.is_file()):
                archive.write(path, path.relative_to(folder))
    os._exit(0)  # the bpy module can hang while it shuts down
