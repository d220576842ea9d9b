import codecs
import gzip
import os

import pytest

import sbrp_core as sbrp
from sbrp_core.files import read_text

TEXT = "radius [µm];N [1/cm³]\n5;100\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(tmp_path, encoding, mark):
    (tmp_path / "a").write_bytes((mark + TEXT).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Größe – 5 €\n"),
        ("cp1252", TEXT),
        ("cp850", TEXT),
        ("cp932", "半径 (μm)\n"),
        ("gbk", "半径 (μm)\n"),
        ("cp1253", "ακτίνα (μm)\n"),
    ],
)
def test_code_pages(tmp_path, encoding, text):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings_and_the_dos_end_mark(tmp_path, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode() + b"\x1a")
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (codecs.BOM_UTF8 + b" \r\n", "empty"),
        (bytes(range(256)), "binary"),
        (bytes(500), "binary"),
        (gzip.compress(b"1,2", mtime=0), "compressed"),
        (b"PK\x03\x04 sheet", "workbook"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_files_that_hold_no_text(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(sbrp.InputError, match=f"/a: .*{cause}"):
        read_text(tmp_path / "a")


def test_things_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "p")
    for path, cause in [
        (tmp_path / "absent", "no such file"),
        ("a\0b", "no such file"),
        (tmp_path, "is a folder"),
        (tmp_path / "p", "is a pipe"),
        (0, "Expected the path"),
    ]:
        with pytest.raises(sbrp.InputError, match=cause):
            read_text(path)


def test_a_huge_file_is_refused_with_its_size(tmp_path):
    (tmp_path / "a").touch()
    os.truncate(tmp_path / "a", 30_000_000_000)
    with pytest.raises(sbrp.InputError, match=r"30,000 MB.*limit.*200 MB"):
        read_text(tmp_path / "a")
