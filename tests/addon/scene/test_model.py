import bpy
import pytest
import tiny_animal

from neuralpets_addon.scene.model import find_armature, open_model, save_blend
from neuralpets_addon.scene.skin import read_skin
from neuralpets_core.errors import PetError


def export(path):
    tiny_animal.create(fur="none")
    if path.suffix == ".blend":
        tiny_animal.save(path)
    elif path.suffix == ".fbx":
        bpy.ops.export_scene.fbx(filepath=str(path), add_leaf_bones=False)
    else:
        kind = "GLB" if path.suffix == ".glb" else "GLTF_SEPARATE"
        bpy.ops.export_scene.gltf(filepath=str(path), export_format=kind)
    return path


@pytest.mark.parametrize("suffix", [".blend", ".glb", ".gltf", ".fbx"])
def test_each_format_opens_and_damage_is_named(tmp_path, suffix):
    path = export(tmp_path / f"zoë's fox{suffix}")
    open_model(path)
    assert [part.name for part in read_skin(find_armature()).parts] == ["Body", "Nose"]
    assert sum(found.type == "MESH" for found in bpy.data.objects) == 2  # no bone shapes
    whole = path.read_bytes()
    for damaged in (b"", b"not a model" * 50, whole[: len(whole) // 2]):
        path.write_bytes(damaged)
        with pytest.raises(PetError, match=r"Cannot read .*fox.*again"):
            open_model(path)


def test_an_fbx_that_imports_invisible_is_made_opaque(tmp_path):
    def alphas():
        return [
            material.node_tree.nodes["Principled BSDF"].inputs["Alpha"] for material in bpy.data.materials
        ]

    tiny_animal.create(fur="none", actions=False)
    for alpha in alphas():
        alpha.default_value = 0
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "ghost.fbx"))
    open_model(tmp_path / "ghost.fbx")
    assert [alpha.default_value for alpha in alphas()] == [1, 1]


def test_missing_and_foreign_files(tmp_path):
    with pytest.raises(PetError, match="does not exist"):
        open_model(tmp_path / "gone.blend")
    (tmp_path / "notes.txt").touch()
    with pytest.raises(PetError, match="not a model"):
        open_model(tmp_path / "notes.txt")
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "edited.gltf").write_text('{"asset": {"version": "2.0"}}', encoding=encoding)
        with pytest.raises(PetError, match="byte-order mark"):
            open_model(tmp_path / "edited.gltf")


def test_the_armature_is_found_or_the_choice_is_named():
    rig = tiny_animal.create(fur="none")
    spare = tiny_animal.add_object("Spare", bpy.data.armatures.new("Spare"))
    assert find_armature() == rig
    tiny_animal.add_ball("Pup", 1).modifiers.new("Armature", "ARMATURE").object = spare
    with pytest.raises(PetError, match=r'"Rig", "Spare".*--armature'):
        find_armature()
    assert find_armature("Spare") == spare
    with pytest.raises(PetError, match='no armature named "Body"'):
        find_armature("Body")


def test_saving_keeps_relative_paths_and_spares_the_input(tmp_path):
    open_model(export(tmp_path / "in.blend"))
    image = bpy.data.images.new("coat", 4, 4)
    image.source, image.filepath, image.use_fake_user = "FILE", "//coat.png", True
    with pytest.raises(PetError, match="is the input"):
        save_blend(tmp_path / "in.blend")
    save_blend(tmp_path / "deep" / "out.blend")
    assert [path.name for path in (tmp_path / "deep").iterdir()] == ["out.blend"]
    open_model(tmp_path / "deep" / "out.blend")
    assert bpy.data.images["coat"].filepath.replace("\\", "/") == "//../coat.png"
