"""A strand pet's file comes back whole, and a damaged one is refused or drawn, but never crashes."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from strand_frames import frame_of

from neuralpets.diagnostics.synthetic_pet import skin_of
from neuralpets.diagnostics.synthetic_strands import card_pet, furry_pet, grow_fur, plain_material, strand_pet
from neuralpets.io.pet_file import load_pet, save_pet
from neuralpets.rendering.renderer import Renderer
from neuralpets.strands.features import CHANNELS, FeatureVolume
from neuralpets.strands.grid import Grid
from neuralpets_core.appearance import FurPart
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import load_arrays, save_arrays


def trained(pet):
    values = 0.3 * torch.randn(CHANNELS, 5, 3, 2, generator=torch.Generator().manual_seed(0)).half()
    features = FeatureVolume(Grid(np.array([-0.6, -0.3, -0.2]), 0.3, (5, 3, 2)), values)
    warnings = ("The material “Zoë” has a node that is not followed.",)
    parts = (FurPart("Fur", "", len(pet.appearance.fur.points)),)
    appearance = replace(pet.appearance, warnings=warnings, fur_parts=parts)
    return replace(pet, features=features, appearance=appearance, notes={"steps": 3})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The arrays of a thin animal, which is quick to prepare."""
    vertices = np.array([(-1, -0.04, 0), (-1, 0.04, 0), (-1, 0, 0.08), (1, 0, 0)], np.float32)
    skin = skin_of(vertices, np.array([(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)], np.int32), np.zeros(4))
    material = replace(plain_material(skin), polygon_ids=np.arange(4, dtype=np.int32))
    save_pet(
        trained(strand_pet(skin, grow_fur(skin, 12), material)),
        path := tmp_path_factory.mktemp("a") / "a.pet",
    )
    return load_arrays(path)


@pytest.mark.parametrize(
    "make", [lambda: trained(furry_pet()), lambda: card_pet(True)], ids=["trained", "card"]
)
def test_a_pet_comes_back_and_draws_the_same_picture(tmp_path, make):
    save_pet(pet := make(), tmp_path / "a.pet")
    save_pet(loaded := load_pet(tmp_path / "a.pet"), tmp_path / "b.pet")
    assert (loaded.notes, loaded.appearance.warnings) == (pet.notes, pet.appearance.warnings)
    first, second = (load_arrays(tmp_path / name) for name in ("a.pet", "b.pet"))
    assert first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)
    assert np.array_equal(*(frame_of(Renderer(each, "cpu")).rgba for each in (pet, loaded)))


def test_a_cut_file_is_named(stored, tmp_path):
    save_arrays(path := tmp_path / "a.pet", **stored)
    whole = path.read_bytes()
    for length in range(0, len(whole), len(whole) // 20):
        path.write_bytes(whole[:length])
        with pytest.raises(PetError, match=r"a\.pet"):
            load_pet(path)


def test_an_array_that_is_missing_misshapen_or_not_a_number_is_named(stored, tmp_path):
    # Without one of these, the file is that of a simpler pet.
    optional = {"features.values", "fur_part_names", "skin_polygon_ids", "light_surroundings_triangles"}
    for name, table in stored.items():
        changes = [{name: table[None]}] * (name != "header") + [{name: None}] * (name not in optional)
        if table.dtype.kind == "f":
            changes.append({name: table * np.nan})
        for change in changes:
            save_arrays(tmp_path / "a.pet", **{k: v for k, v in (stored | change).items() if v is not None})
            with pytest.raises(PetError, match=r"a\.pet"):
                load_pet(tmp_path / "a.pet")


def wild_values(table):
    if table.dtype.kind == "f":
        most = float(np.finfo(table.dtype).max)
        return [most, -most, min(1e8, most)]
    return [np.iinfo(table.dtype).max, table.max(), -1]


def test_wild_numbers_with_sound_checksums_are_refused_or_give_a_sound_frame(stored, tmp_path):
    chance, drawn, faults = np.random.default_rng(0), 0, {}
    names = [n for n, t in stored.items() if t.dtype.kind in "fi" and not n.startswith("shader.")]
    for name in (*names, "shader.light_last.weight"):
        for value in wild_values(stored[name]):
            table = stored[name].copy()
            table.flat[chance.integers(table.size, size=table.size // 10 + 1)] = value
            save_arrays(tmp_path / "a.pet", **stored | {name: table})
            try:
                with np.errstate(all="ignore"):
                    frame_of(Renderer(load_pet(tmp_path / "a.pet"), "cpu"))
                drawn += 1
            except PetError:
                pass
            except Exception as error:
                faults[name, value] = repr(error)[:80]
    assert not faults and drawn > 15, faults
