import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralpets.diagnostics.synthetic_pet import bent, camera, random_pet
from neuralpets.io.pet_file import load_pet, save_pet
from neuralpets.rendering.renderer import Renderer
from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import read_pet_header

quick = settings(max_examples=60, deadline=None, derandomize=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("pet") / "Füchs chen.pet"
    save_pet(replace(random_pet(), notes={"source": "<b>ü</b>"}), path)
    return path


def render(pet):
    renderer = Renderer(pet, "cpu")
    return renderer.render(renderer.pose(bent()), camera()).rgba


def rewritten(saved, change):
    """A well-formed archive with valid checksums, whose contents `change` has altered."""
    with np.load(saved) as file:
        arrays = dict(file)
    change(arrays)
    np.savez(buffer := io.BytesIO(), **arrays)
    (path := saved.with_name("altered.pet")).write_bytes(buffer.getvalue())
    return path


@pytest.mark.parametrize("shader", ["fast", "light", "unet"])
def test_a_pet_draws_the_same_after_saving_and_exactly_so_after_saving_again(tmp_path, shader):
    save_pet(random_pet(shader), tmp_path / "a.pet")
    save_pet(once := load_pet(tmp_path / "a.pet"), tmp_path / "b.pet")
    assert np.abs(render(once) - render(random_pet(shader))).mean() < 2e-3
    assert np.array_equal(render(once), render(load_pet(tmp_path / "b.pet")))


def test_the_add_on_reads_the_header(saved):
    header = read_pet_header(saved)
    assert header.skeleton.names == ("front", "back")
    assert header.skin_parts == random_pet().skin_parts
    assert header.record["notes"] == {"source": "<b>ü</b>"}


@quick
@given(st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_named(saved, fraction):
    data = saved.read_bytes()
    (path := saved.with_name("cut.pet")).write_bytes(data[: int(fraction * (len(data) - 1))])
    with pytest.raises(PetError, match=r"cut\.pet is damaged"):
        load_pet(path)


@quick
@given(st.randoms(use_true_random=False))
def test_a_flipped_bit_is_noticed_or_harmless(saved, random):
    data = bytearray(saved.read_bytes())
    data[random.choice([random.randrange(len(data)), -random.randrange(1, 2500)])] ^= 1 << random.randrange(8)
    (path := saved.with_name("flipped.pet")).write_bytes(data)
    try:
        pet = load_pet(path)
    except PetError:
        return
    assert np.array_equal(render(pet), render(load_pet(saved)))


def test_any_table_that_is_missing_short_or_out_of_range_is_refused(saved):
    with np.load(saved) as file:
        tables = dict(file)
    for name, table in tables.items():
        changes = [
            lambda arrays, name=name: arrays.pop(name),
            lambda arrays, n=name: arrays.update({n: arrays[n][:-1]}),
        ]
        bad_values = {"i": (-2, 2**30), "f": (np.nan,)}.get(table.dtype.kind, ())
        if name != "part_vertex_counts":
            changes += [lambda arrays, n=name, v=value: arrays[n].fill(v) for value in bad_values]
        for change in changes:
            with pytest.raises(PetError, match="damaged"):
                load_pet(rewritten(saved, change))


def test_a_later_version_asks_for_an_update(saved):
    def change(arrays):
        record = json.loads(arrays["header"].tobytes()) | {"version": 99}
        arrays["header"] = np.frombuffer(json.dumps(record).encode(), np.uint8)

    with pytest.raises(PetError, match=r"version 99.*Update"):
        load_pet(rewritten(saved, change))


def test_a_pickle_is_never_loaded(saved):
    with pytest.raises(PetError, match="pickle"):
        load_pet(rewritten(saved, lambda arrays: arrays.update(bone_names=np.array([{}, {}]))))
