import pytest

from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import read_text_with_names

FOX = "\u041b\u0438\u0441\u0430"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        (FOX, "cp1251"),
        (FOX, "koi8-r"),
        ("狐", "shift_jis"),
        ("狐狸1", "gbk"),
        ("여우", "cp949"),
        ("Łoś", "cp1250"),
    ],
)
def test_a_name_in_another_code_page_is_refused(tmp_path, name, encoding):
    (tmp_path / "a").write_bytes(f'size = 1\nname = "{name}"'.encode(encoding))
    with pytest.raises(PetError, match=r"line 2: .* Save it as UTF-8"):
        read_text_with_names(tmp_path / "a")


def test_a_western_name_is_read_and_shown_and_a_comment_does_not_matter(tmp_path):
    text, reports = 'name = "Süß \u2013 chèvre"', []
    (tmp_path / "a").write_bytes(f"# {FOX}\n".encode("cp1251") + text.encode("cp1252"))
    assert read_text_with_names(tmp_path / "a", report=reports.append).endswith(text)
    assert "Süß" in reports[0].warning and "UTF-8" in reports[0].warning
