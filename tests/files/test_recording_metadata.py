"""SigMF and File Meta Sink recordings, written by the sigmf library and by GNU Radio."""

import json
import struct
import tarfile

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.recording import open_recording
from gnuradio.mmgamp.files.sigmf_writer import write_sigmf

sigmf = pytest.importorskip("sigmf")

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (3, 2000)).astype("f4").view("c8")


def everything(path, **options):
    recording = open_recording(path, **options)
    return np.concatenate([chunk for _, chunk in recording.chunks(333)], axis=1)


def by_library(base, data, datatype="cf32_le", channels=1):
    data.tofile(f"{base}.sigmf-data")
    fields = {"core:datatype": datatype, "core:num_channels": channels, "core:sample_rate": 1e6}
    meta = sigmf.SigMFFile(data_file=f"{base}.sigmf-data", global_info=fields)
    meta.add_capture(0)
    meta.tofile(f"{base}.sigmf-meta")
    return meta


def by_hand(folder, captures=(), encoding="utf-8", **fields):
    SAMPLES.T.tofile(folder / "a.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1e6}
    header.update({f"core:{key}": value for key, value in fields.items()})
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    text = json.dumps({"global": header, "captures": captures}, indent=1, ensure_ascii=False)
    (folder / "a.sigmf-meta").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return folder / "a.sigmf-meta"


@pytest.mark.parametrize(
    ("datatype", "dtype"),
    [("ci16_le", "<i2"), ("ci16_be", ">i2"), ("ci8", "i1"), ("cu8", "u1"), ("cu16_le", "<u2"),
     ("ci32_le", "<i4"), ("cf32_le", "<f4")],
)  # fmt: skip
def test_sigmf_types_agree_with_the_library(tmp_path, datatype, dtype):
    data = np.random.default_rng(0).integers(-(2**30), 2**30, 600).astype(dtype)
    meta = by_library(tmp_path / "a", data, datatype, channels=3)
    np.testing.assert_allclose(everything(tmp_path / "a"), meta.read_samples().T, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a.*"])
def test_either_file_names_a_sigmf_recording(tmp_path, name):
    by_library(tmp_path / "a", SAMPLES.T, channels=3)
    np.testing.assert_array_equal(everything(tmp_path / name), SAMPLES)
    assert set(open_recording(tmp_path / name).files) == set(tmp_path.iterdir())


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_sigmf_archives(tmp_path, ending):
    if ending != ".sigmf" and not hasattr(sigmf.sigmffile, "SIGMF_COMPRESSED_EXTS"):
        pytest.skip("this sigmf writes no compressed archives")
    by_library(tmp_path / "a", SAMPLES.T, channels=3).tofile(tmp_path / f"b{ending}")
    np.testing.assert_array_equal(everything(tmp_path / f"b{ending}"), SAMPLES)


def test_a_collection_gives_the_channel_order(tmp_path):
    for number, row in enumerate(SAMPLES):
        by_library(tmp_path / f"ant{number}", row)
    names = [f"ant{number}.sigmf-meta" for number in (2, 0, 1)]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "all.sigmf-collection")
    files = list(tmp_path.iterdir())
    with tarfile.open(tmp_path / "packed.sigmf", "w") as archive:
        for path in files:
            archive.add(path, f"folder/{path.name}")
    for name in ("all.sigmf-collection", "packed.sigmf"):
        np.testing.assert_array_equal(everything(tmp_path / name), SAMPLES[[2, 0, 1]])
    np.testing.assert_array_equal(everything(files), SAMPLES[[2, 0, 1]])
    np.testing.assert_array_equal(everything(tmp_path / "ant*"), SAMPLES)


def test_a_dataset_with_headers_and_a_trailer(tmp_path):
    rows = SAMPLES.T
    (tmp_path / "x.bin").write_bytes(
        b"head" + rows[:10].tobytes() + b"!" + rows[10:].tobytes() + b"end"
    )
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 10, "header_bytes": 1}]
    path = by_hand(tmp_path, captures, dataset="x.bin", trailing_bytes=3)
    (tmp_path / "a.sigmf-data").unlink()
    np.testing.assert_array_equal(everything(path), SAMPLES)


@pytest.mark.parametrize("offset", [0, 5000])
def test_sigmf_overflows_and_times(tmp_path, offset):
    captures = [
        {"sample_start": 0, "global_index": 70, "datetime": "2001-09-09T01:46:40.999500000Z"},
        {"sample_start": 100, "global_index": 170},
        {"sample_start": 400, "global_index": 1470},
        {"sample_start": 500, "datetime": "2001-09-09T01:46:41.001Z"},
        {"sample_start": 700, "datetime": "2001-09-09T01:46:50.5Z"},
    ]
    for capture in captures:
        capture["sample_start"] += offset
    recording = open_recording(by_hand(tmp_path, captures, offset=offset))
    assert recording.gaps == (400, 700)
    assert [start for start, _ in recording.chunks(350)] == [0, 350, 400, 700]
    assert recording.time_at(399) == (10**9, pytest.approx(0.999899, abs=1e-12))
    assert recording.time_at(400) == (10**9 + 1, pytest.approx(0.0009, abs=1e-12))
    assert recording.time_at(701) == (10**9 + 10, pytest.approx(0.500001, abs=1e-12))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_saved_by_any_editor(tmp_path, encoding):
    path = by_hand(tmp_path, encoding=encoding, num_channels=3.0, description="Café, 20 °C")
    np.testing.assert_array_equal(everything(path), SAMPLES)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("core:num_channels", "core:num_chanels", 'did you mean "core:num_channels"'),
        ("core:num_channels", "num_channels", 'did you mean "core:num_channels"'),
        ("core:num_channels", "core_num_channels", 'did you mean "core:num_channels"'),
        ('"captures"', '"capture"', 'did you mean "captures"'),
        ("cf32_le", "complex64", "core:datatype as 'complex64'"),
        (": 3", ": 0", "core:num_channels as 0"),
        (": 3", ": 1e9", "from 1 to 1024"),
        ("1000000.0", '"1 MHz"', "core:sample_rate"),
        ("1000000.0", "1e6,", "line"),
    ],
)
def test_mistakes_in_metadata_are_named(tmp_path, old, new, cause):
    path = by_hand(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(MmgampError, match=cause):
        open_recording(path)


def test_a_harmless_misspelling_is_a_warning(tmp_path, caplog):
    open_recording(by_hand(tmp_path, descripton="x", author="y"))
    assert ["core:descripton" in message for message in caplog.messages] == [True]


def test_the_library_reads_what_is_written(tmp_path):
    with write_sigmf(tmp_path / "a", 3, 1e6) as writer:
        writer.write(SAMPLES[:, :300])
        writer.mark_gap(37)
        writer.write(SAMPLES[:, 300:])
    meta = sigmf.sigmffile.fromfile(str(tmp_path / "a"))
    meta.validate()
    np.testing.assert_array_equal(meta.read_samples().T, SAMPLES)
    assert meta.get_capture_info(300)["core:global_index"] == 337
    assert open_recording(tmp_path / "a").gaps == (300,)


def by_meta_sink(path, samples, detached, times=(), shorts=False, tunings=((333, 2.4e9),)):
    """Record (channels, count) samples, with rx_time tags and rx_freq tags."""
    blocks, gr, pmt = map(pytest.importorskip, ("gnuradio.blocks", "gnuradio.gr", "pmt"))
    values = [(sample, "rx_freq", pmt.from_double(hertz)) for sample, hertz in tunings] + [
        (sample, "rx_time", pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction)))
        for sample, whole, fraction in times
    ]
    tags = [gr.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in values]
    if shorts:
        parts = np.round(samples.T.copy().view("f4") * 32767).astype(int).ravel().tolist()
        source, kind = blocks.vector_source_s(parts, False, 2, tags), blocks.GR_FILE_SHORT
    else:
        source = blocks.vector_source_c(samples.T.ravel().tolist(), False, len(samples), tags)
        kind = blocks.GR_FILE_FLOAT
    size = source.output_signature().sizeof_stream_item(0)
    sink = blocks.file_meta_sink(
        size, str(path), 1e6, 1, kind, True, 150, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return path


@pytest.mark.timeout(30)
@pytest.mark.parametrize("detached", [False, True])
class TestFileMetaSink:
    def test_vectors_overflows_and_times(self, tmp_path, detached):
        times = [(0, 10**9, 0.9999), (400, 10**9 + 1, 0.0003), (720, 10**9 + 1, 0.000657)]
        by_meta_sink(tmp_path / "a.dat", SAMPLES, detached, times)
        np.testing.assert_array_equal(everything(tmp_path / "a.dat*"), SAMPLES)
        recording = open_recording(tmp_path / "a.dat")
        assert (recording.gaps, recording.sample_rate) == ((720,), 1e6)
        assert recording.time_at(719) == (10**9 + 1, pytest.approx(0.000619, abs=1e-12))
        assert recording.time_at(999) == (10**9 + 1, pytest.approx(0.000936, abs=1e-12))

    def test_a_retune_is_a_break(self, tmp_path, detached):
        tunings = ((0, 2.4e9), (200, 2.4e9), (450, 5.8e9))
        path = by_meta_sink(tmp_path / "A.DAT", SAMPLES, detached, tunings=tunings)
        if detached:
            (tmp_path / "A.DAT.hdr").rename(tmp_path / "A.DAT.HDR")
        recording = open_recording(path)
        assert (recording.gaps, recording.tunings) == ((450,), tunings[::2])

    def test_shorts(self, tmp_path, detached):
        path = by_meta_sink(tmp_path / "a.dat", SAMPLES[:1], detached, shorts=True)
        np.testing.assert_allclose(everything(path), SAMPLES[:1], atol=3e-5)
        assert open_recording(path).gaps == ()

    def test_a_killed_recorder(self, tmp_path, detached):
        path = by_meta_sink(tmp_path / "a.dat", SAMPLES[:1], detached)
        headers = tmp_path / "a.dat.hdr" if detached else path
        content = bytearray(headers.read_bytes())
        struct.pack_into(">Q", content, content.rindex(b"\5bytes") + 7, 0)
        headers.write_bytes(content)
        path.write_bytes(path.read_bytes()[:-3])
        np.testing.assert_array_equal(everything(path), SAMPLES[:1, :-1])

    def test_channels_that_start_apart(self, tmp_path, detached, caplog):
        for number, start in enumerate((0.5, 0.50002)):
            by_meta_sink(tmp_path / f"{number}.dat", SAMPLES[:1], detached, [(0, 1, start)])
        open_recording(tmp_path / "*.dat")
        assert "20 samples apart" in caplog.text
