import errno
import os

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.arrays import load_array
from gnuradio.mmgamp.files.atomic import atomic_write
from gnuradio.mmgamp.files.text import check_keys, read_json


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_json_in_any_encoding(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(f'{{"n": 1E6,{newline}"x": 0.25}}{newline}'.encode(encoding))
    assert repr(read_json(tmp_path / "a")) == "{'n': 1000000, 'x': 0.25}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"tx": 4,\n"rx" 2}', "line 3"),
        ("{“tx”: 4}", "straight double quotes"),
        ('{"tx": 4, "tx": 8}', "two different values"),
        ("[1]", "one JSON object"),
        ("[" * 100_000, "not valid JSON"),
        ("", "is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_is_explained(tmp_path, text, cause):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(MmgampError, match=cause):
        read_json(tmp_path / "a")


def test_a_misspelt_key_is_named():
    with pytest.raises(MmgampError, match='"Num_pilot"; did you mean "num_pilots"'):
        check_keys(["tx", "Num_pilot"], ["tx", "num_pilots"], "link.json")


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(MmgampError, match="the limit"):
        load_array(tmp_path / "a.npy")


def test_a_full_disk_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(MmgampError, match="No space"), atomic_write(tmp_path / "a") as file:
        file.write(b"new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (os.listdir(tmp_path), (tmp_path / "a").read_text()) == (["a"], "old")


def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    with atomic_write(tmp_path / "link", "w") as file:
        file.write("new")
    assert (tmp_path / "a").read_text() == "new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
