import pytest

from kilotwin import InputError
from kilotwin.errors import KilotwinWarning
from kilotwin.support import textfiles
from kilotwin.support.textfiles import decode, read_python, read_text

TEXT = "// café, 5 € – 20°\nint x;\n"  # noqa: RUF001


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "a.c") == TEXT


def test_other_code_pages_keep_their_ascii_with_a_warning():
    with pytest.warns(KilotwinWarning, match="line 1 is not UTF-8"):
        assert decode("x = 1 # привет\n".encode("cp1251"), "a.c").startswith("x = 1 # ")


def test_a_stray_byte_spoils_only_itself():
    with pytest.warns(KilotwinWarning, match="line 3 is not UTF-8"):
        assert decode(TEXT.encode() + b"\xe9", "a.c") == TEXT + "\ufffd"


@pytest.mark.parametrize("data", [b"\x7fELF\1\1\1" + bytes(40), TEXT.encode("utf-16")[:-1]])
def test_binary_and_damaged_files_are_refused(data):
    with pytest.raises(InputError, match=r"a\.c: is not (a )?text"):
        decode(data, "a.c")


def test_python_that_declares_its_code_page_is_believed(tmp_path):
    text = "# coding: cp1251\nname = 'привет'\n"
    (tmp_path / "a.py").write_bytes(text.encode("cp1251"))
    assert read_python(tmp_path / "a.py") == text


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "walk.c").touch()
    with pytest.raises(InputError, match=r"Did you mean 'walk\.c'"):
        read_text(tmp_path / "wakl.c")


def test_a_folder_and_an_oversized_file_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path)
    monkeypatch.setattr(textfiles, "MAX_TEXT_BYTES", 2**20)
    (tmp_path / "big.c").write_bytes(b" " * (2**20 + 1))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(tmp_path / "big.c")
