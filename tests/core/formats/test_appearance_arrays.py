from contextlib import suppress

import numpy as np
import pytest

from neuralpets_core.appearance import Appearance, Fur, FurPart, SkinMaterial
from neuralpets_core.formats.appearance_arrays import appearance_arrays, appearance_from
from neuralpets_core.formats.archives import load_arrays, save_arrays

TRIANGLES = 5


def random_appearance(curves=6, warnings=("Füchs",)):
    random = np.random.default_rng(0)

    def fractions(*shape):
        return random.random(shape, np.float32)

    fur = Fur(
        fractions(curves, 8, 3),
        fractions(curves, 8),
        np.arange(curves, dtype=np.int32) // 2,
        random.integers(TRIANGLES, size=curves, dtype=np.int32),
        random.dirichlet([1, 1, 1], curves).astype(np.float32),
        fractions(curves, 4, 3),
        fractions(curves, 2),
        fractions(curves),
    )
    skin = SkinMaterial(
        tuple(random.integers(256, size=(*size, 4), dtype=np.uint8) for size in ((1, 1), (3, 2))),
        random.integers(2, size=TRIANGLES, dtype=np.int32),
        fractions(TRIANGLES, 3, 2),
        random.integers(4, size=(TRIANGLES, 3), dtype=np.int32),
        *fractions(3, TRIANGLES),
        fractions(TRIANGLES, 3),
        np.arange(TRIANGLES, dtype=np.int32),
    )
    parts = (FurPart("Mähne", "", 2), FurPart("Body", "Coat", curves - 2)) if curves else ()
    return Appearance(fur, skin, warnings, parts)


@pytest.mark.parametrize("appearance", [random_appearance(), random_appearance(0, ())])
def test_an_appearance_survives_a_file(tmp_path, appearance):
    save_arrays(tmp_path / "a.npz", **appearance_arrays(appearance))
    loaded = appearance_from(load_arrays(tmp_path / "a.npz"), TRIANGLES)
    np.testing.assert_equal(vars(loaded.fur), vars(appearance.fur))
    np.testing.assert_equal(vars(loaded.skin), vars(appearance.skin))
    assert (loaded.warnings, loaded.fur_parts) == (appearance.warnings, appearance.fur_parts)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fur_root_triangles", TRIANGLES),
        ("fur_root_triangles", -1),
        ("fur_root_triangles", 1 << 32),
        ("fur_strand_ids", 1),
        ("fur_root_weights", 1.0),
        ("fur_part_curve_counts", 3),
        ("fur_radii", -1.0),
        ("fur_points", np.nan),
        ("fur_colours", 1.5),
        ("skin_texture_ids", 2),
        ("skin_normal_ids", 3 * TRIANGLES),
        ("skin_texture_sizes", 0),
        ("skin_uvs", 1e20),
    ],
)
def test_a_value_out_of_range_is_named(name, value):
    arrays = appearance_arrays(random_appearance())
    arrays[name] = arrays[name].astype(type(value))
    arrays[name].flat[0] = value
    with pytest.raises(ValueError, match=name):
        appearance_from(arrays, TRIANGLES)


def test_altered_arrays_are_refused_or_safe_to_index():
    whole, random, accepted = appearance_arrays(random_appearance()), np.random.default_rng(0), 0
    for name in list(whole) * 40:
        array = whole[name].copy()
        if array.dtype.kind in "if":
            array.flat[random.integers(array.size)] = random.choice([-1, 0, 1, 2, 5, 15, 2**31 - 1])
        changes = [array, array, array[1:], array[..., None], np.asfortranarray(array), array.astype(str)]
        with suppress(ValueError):
            loaded = appearance_from(whole | {name: changes[random.integers(len(changes))]}, TRIANGLES)
            fur, skin, accepted = loaded.fur, loaded.skin, accepted + 1
            for record, expected in ((fur, random_appearance().fur), (skin, random_appearance().skin)):
                for field, values in vars(record).items():
                    if field != "textures":
                        original = getattr(expected, field)
                        assert (values.shape, values.dtype) == (original.shape, original.dtype)
                        assert values.flags.c_contiguous
            assert set(fur.root_triangles) <= set(range(TRIANGLES))
            assert set(skin.texture_ids) <= set(range(len(skin.textures)))
            assert set(skin.normal_ids.flat) <= set(range(3 * TRIANGLES))
            assert np.unique(fur.strand_ids).tolist() == list(range(fur.strand_ids[-1] + 1))
    assert 100 < accepted < 500
