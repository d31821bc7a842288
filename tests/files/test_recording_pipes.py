"""Standard input and named pipes."""

import io
import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.alternatives import other_readings
from gnuradio.mmgamp.files.recording import open_recording
from recordings_bench import encode, received

pytestmark = [pytest.mark.timeout(60), pytest.mark.skipif(os.name != "posix", reason="no mkfifo")]
SAMPLES = received()


def feed(writes):
    """One writer, which opens the pipes in the order given and writes (pipe, bytes) in turn."""
    paths = list(dict(writes))
    for path in paths:
        os.mkfifo(path)

    def write():
        files = {path: open(path, "wb") for path in paths}  # noqa: SIM115
        for path, data in writes:
            files[path].write(data)
        for file in files.values():
            file.close()

    threading.Thread(target=write, daemon=True).start()
    return paths[0]


def everything(recording):
    return np.concatenate([chunk for _, chunk in recording.chunks(999)], axis=1)


def test_standard_input():
    code = (
        "import sys; from gnuradio.mmgamp import open_recording\n"
        "for _, piece in open_recording('-', 'cf32', 4).chunks():\n"
        "    sys.stdout.buffer.write(piece.T.tobytes())"
    )
    data = SAMPLES.T.tobytes()
    done = subprocess.run([sys.executable, "-c", code], input=data + b"abc", capture_output=True)
    assert done.stdout == data
    assert b"ignoring 3 bytes" in done.stderr


def test_a_long_pipe_takes_little_memory_and_keeps_its_start(tmp_path):
    block = np.tile(SAMPLES.T, (32, 1)).tobytes()
    recording = open_recording(feed([(tmp_path / "a.cf32", block)] * 50), rx=4)  # 200 MB
    tracemalloc.start()
    for start, chunk in recording.chunks():
        assert chunk[2, -1] == SAMPLES[2, (start + chunk.shape[1] - 1) % 4000]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (start + chunk.shape[1], recording.seekable) == (50 * 32 * 4000, False)
    assert peak < 100e6
    np.testing.assert_array_equal(recording.read(0, 4000), SAMPLES)
    with pytest.raises(MmgampError, match="only once"):
        recording.read(10**6, 10)


def test_one_writer_feeds_a_pipe_for_each_channel(tmp_path):
    feed([(tmp_path / f"ch{n}", SAMPLES[n].tobytes()) for n in (3, 1, 0, 2)] * 20)
    recording = open_recording(tmp_path / "ch*", "cf32", 4)
    np.testing.assert_array_equal(everything(recording), np.tile(SAMPLES, 20))


def test_containers_and_planar_channels_in_a_pipe(tmp_path):
    np.save(file := io.BytesIO(), SAMPLES)
    recording = open_recording(feed([(tmp_path / "a", file.getvalue())]), "cf32")
    np.testing.assert_array_equal(everything(recording), SAMPLES)
    assert recording.names == (str(tmp_path / "a"),)
    recording = open_recording(feed([(tmp_path / "b", SAMPLES.tobytes())]), "cf32", 4, "planar")
    np.testing.assert_array_equal(everything(recording), SAMPLES)


def test_a_pipe_of_the_wrong_type_has_other_readings(tmp_path):
    data = encode(SAMPLES.T, "sc16").tobytes()
    recording = open_recording(feed([(tmp_path / "a", data)]), "cf32", 4)
    everything(recording)
    remedy, other = next(other_readings(recording, 4))
    assert remedy == "give `format='sc16'`"
    np.testing.assert_allclose(everything(other), SAMPLES, atol=3e-5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "a is empty"), (bytes(80), "give `format=`"), (b"\x1f\x8b\x08", "a is compressed")],
)
def test_bad_pipes_are_explained(tmp_path, data, cause):
    with pytest.raises(MmgampError, match=cause):
        open_recording(feed([(tmp_path / "a", data)]))
