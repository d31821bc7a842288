"""Damage at random: a file opens whole and sane, or is refused by a check of our own."""

import copy
import json
import struct

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.link_file import link_to_json

ODD_VALUES = [
    None, True, -1, 0, 3, 0.5, 1e-320, 1e308, 2**63, 10**400, float("nan"), "", "x", "a\0b", "..",
    "x" * 400, [], [1], {}, "9999-12-31T23:59:60.5Z", "2020-01-01T00:00:01.1Z", "cu32_be",
]  # fmt: skip


def opens(path):
    try:
        recording = mmgamp.open_recording(path)
    except MmgampError as error:
        assert error.__cause__ is None  # and not an accident that was caught and renamed
        return False
    assert sum(chunk.shape[1] for _, chunk in recording.chunks()) == recording.length > 0
    assert recording.sample_rate is None or 0 < recording.sample_rate < np.inf
    for sample in (0, *recording.gaps, recording.length - 1):
        seconds, fraction = recording.time_at(sample) or (0, 0)
        assert abs(seconds) < 2**63 and 0 <= fraction <= 1
    return True


def places(content):
    for key in content if isinstance(content, dict) else range(len(content)):
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places(content[key])


def with_odd_values(content, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        found = list(places(changed := copy.deepcopy(content)))
        for index in rng.integers(len(found), size=rng.integers(1, 3)):
            holder, key = found[index]
            holder[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        yield json.dumps(changed)


def test_sigmf_metadata(tmp_path):
    np.ones(200, "c8").tofile(tmp_path / "a.sigmf-data")
    fields = {"datatype": "cf32_le", "num_channels": 2, "sample_rate": 1e6, "offset": 0,
              "trailing_bytes": 0, "dataset": "a.sigmf-data", "extensions": [{}]}  # fmt: skip
    captures = [
        {"sample_start": 20 * n, "global_index": 30 * n, "header_bytes": 0, "frequency": 1e9 + n,
         "datetime": f"2020-01-01T00:00:00.00{n}Z"} for n in range(3)
    ]  # fmt: skip
    fields, *captures = ({f"core:{k}": v for k, v in each.items()} for each in (fields, *captures))
    opened = 0
    for text in with_odd_values({"global": fields, "captures": captures}, 400):
        (tmp_path / "a.sigmf-meta").write_text(text)
        opened += opens(tmp_path / "a.sigmf-meta")
    assert 50 < opened < 350


def test_link_files(tmp_path):
    link = mmgamp.Link(tx=2, rx=2, sample_rate=1e6, tx_codebook=np.array([[1, 1], [1, -1]]))
    refused = 0
    for text in with_odd_values(link_to_json(link), 400):
        (tmp_path / "link.json").write_text(text)
        try:
            mmgamp.load_link(tmp_path / "link.json")
        except MmgampError as error:
            refused += "link.json" in str(error)
    assert 200 < refused < 400


@pytest.mark.timeout(60)
def test_file_meta_headers(tmp_path):
    blocks, gr, pmt = map(pytest.importorskip, ("gnuradio.blocks", "gnuradio.gr", "pmt"))
    path, graph = tmp_path / "a.dat", gr.top_block()
    sink = blocks.file_meta_sink(8, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, 4, pmt.PMT_NIL)
    graph.connect(blocks.vector_source_c([1j] * 10), sink)
    graph.run()
    sink.close()
    whole, rng, opened = path.read_bytes(), np.random.default_rng(0), 0
    patches = [b"\xff" * 8, bytes(8), struct.pack(">d", np.inf), b"\x7f", b"\x80", b"\1"]
    for _ in range(500):
        patch, at = patches[rng.integers(len(patches))], rng.integers(4, len(whole))
        damaged = whole[:at] + patch + whole[at + len(patch) :]
        path.write_bytes(damaged[: rng.choice([len(whole), rng.integers(150, len(whole))])])
        opened += opens(path)
    assert 50 < opened < 450
