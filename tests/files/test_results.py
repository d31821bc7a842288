import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.estimators.result import PATH_DTYPE, Estimate
from gnuradio.mmgamp.files.atomic import LEDGER
from gnuradio.mmgamp.files.result_formats import mat, npz, table
from gnuradio.mmgamp.files.result_writer import ResultWriter
from gnuradio.mmgamp.files.results import load_results, write_table
from scipy.io import loadmat

ENDINGS = (".npz", ".mat", ".csv")
FROZEN = Path(__file__).parent / "version1"


def visible(folder):
    return sorted(set(os.listdir(folder)) - {LEDGER})


def an_estimate(seed, shape=(3, 2), taps=None, paths=0):
    rng = np.random.default_rng(seed)

    def values(*size):
        return rng.standard_normal((*size, 2)).astype(np.float32).view(np.complex64)[..., 0]

    found = rng.standard_normal((paths, PATH_DTYPE.itemsize // 8)).view(PATH_DTYPE).ravel()
    found["identity"] = np.arange(paths)
    return Estimate(
        values(*shape), 0.1 * seed, 0.01, seed, seed % 2 == 0, ("auto", "ls")[seed % 2],
        taps=taps and values(taps, *shape), paths=found,
    )  # fmt: skip


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("shape", "taps"), [((3, 2), None), ((1, 1), 1), ((4, 1), 3), ((5, 2, 3), None)]
)
def test_everything_comes_back_exactly(tmp_path, ending, shape, taps):
    estimates = [an_estimate(seed, shape, taps, paths) for seed, paths in enumerate((2, 0, 3))]
    with ResultWriter(tmp_path / f"out{ending}", constants={"sample_rate": 1e6}) as writer:
        writer.append(estimates[0], 10, 0.001)
        writer.reject(2**33, 'cut, by an "overflow" ±')
        writer.append(estimates[1], 20, -0.002, (1_700_000_000, 1e-9), true_nmse=0.5)
        writer.append(estimates[2], 30)
    found = load_results(writer.path)
    for name in ("H", "noise_var", "nmse", "iterations", "converged", "method", "scale_known"):
        np.testing.assert_array_equal(found[name], [getattr(e, name) for e in estimates])
    assert found["H"].dtype == np.complex64
    assert ("taps" in found) == bool(taps)
    if taps:
        np.testing.assert_array_equal(found["taps"], [e.taps for e in estimates])
    assert found["start"].tolist() == [10, 20, 30]
    assert found["cfo"].tolist() == [0.001, -0.002, 0]
    np.testing.assert_array_equal(found["rx_time"][:2], [[np.nan] * 2, [1_700_000_000, 1e-9]])
    np.testing.assert_array_equal(found["true_nmse"], [np.nan, 0.5, np.nan])
    assert found["rejected"].tolist() == [(2**33, 'cut, by an "overflow" ±')]
    assert found["paths"]["start"].tolist() == [10, 10, 30, 30, 30]
    paths = np.concatenate([e.paths for e in estimates])
    assert found["paths"][list(PATH_DTYPE.names)].tolist() == paths.tolist()
    assert (found["complete"], found["sample_rate"]) == (True, 1e6)
    assert visible(tmp_path) == [writer.path.name]


@pytest.mark.parametrize("ending", ENDINGS)
def test_no_frames(tmp_path, ending):
    ResultWriter(tmp_path / f"out{ending}").close()
    found = load_results(tmp_path / f"out{ending}")
    assert [len(found[name]) for name in ("H", "start", "paths", "rejected")] == [0] * 4


@pytest.mark.parametrize("ending", [".npz", ".mat"])
def test_memory_stays_below_the_size_of_the_results(tmp_path, ending):
    base = an_estimate(0, (64, 64)).H
    tracemalloc.start()
    with ResultWriter(tmp_path / f"out{ending}") as writer:
        for frame in range(3000):
            writer.append(Estimate(base + frame, 0, 0, 0, True, "ls"), frame)
            writer.flush()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    H = (np.load if ending == ".npz" else loadmat)(str(writer.path))["H"]
    assert peak < 0.6 * H.nbytes
    np.testing.assert_array_equal(H, base + np.arange(3000, dtype=np.float32)[:, None, None])


@pytest.mark.parametrize("ending", ENDINGS)
def test_ctrl_c_within_a_frame_keeps_the_frames_before(tmp_path, ending):
    class Interrupting:
        def __array__(self, *_, **__):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), ResultWriter(tmp_path / f"out{ending}") as writer:
        writer.append(an_estimate(1, paths=1), 5, rate=1.0)
        writer.append(an_estimate(2, paths=1), 6, rate=Interrupting())
    found = load_results(writer.path)
    assert (len(found["H"]), len(found["paths"]), found["complete"]) == (1, 1, False)


def test_ctrl_c_while_saving_still_saves(tmp_path, monkeypatch):
    def interrupted(path, table):
        monkeypatch.undo()
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(npz, "write", interrupted)
    with pytest.raises(KeyboardInterrupt), ResultWriter(tmp_path / "out.npz") as writer:
        writer.append(an_estimate(1), 5)
    assert load_results(writer.path)["start"].tolist() == [5]
    assert visible(tmp_path) == ["out.npz"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_only_earlier_results_are_replaced(tmp_path, ending, caplog):
    path = tmp_path / f"out{ending}"
    path.write_text("a thesis")
    with pytest.raises(MmgampError, match="may be your own"):
        ResultWriter(path)
    with ResultWriter(path, overwrite=True) as writer:
        writer.append(an_estimate(1), 1)
    with pytest.raises(ZeroDivisionError), ResultWriter(path):
        _ = 1 / 0
    assert load_results(path)["start"].tolist() == [1]
    with ResultWriter(path) as writer:
        writer.append(an_estimate(1), 2)
    assert load_results(path)["start"].tolist() == [2]
    assert "will be replaced" in caplog.text


def test_an_input_is_never_the_output(tmp_path):
    (tmp_path / "in.npz").write_text("samples")
    (tmp_path / "alias.npz").symlink_to("in.npz")
    with pytest.raises(MmgampError, match="also an input"):
        ResultWriter(tmp_path / "alias.npz", inputs=[None, tmp_path / "in.npz"], overwrite=True)


@pytest.mark.parametrize(
    ("name", "cause"), [("out.txt", ".npz, .mat or .csv"), ("no/out.npz", "does not exist")]
)
def test_a_bad_name_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(MmgampError, match=cause):
        ResultWriter(tmp_path / name)


def test_a_change_of_shape_is_refused(tmp_path):
    with ResultWriter(tmp_path / "out.npz") as writer:
        writer.append(an_estimate(1), 1)
        with pytest.raises(MmgampError, match="changed its shape"):
            writer.append(an_estimate(1, (2, 3)), 2)


def test_a_full_mat_file_keeps_what_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(mat, "MAX_VARIABLE_BYTES", 100)
    with pytest.raises(MmgampError, match="full"), ResultWriter(tmp_path / "out.mat") as writer:
        for start in range(5):
            writer.append(an_estimate(1), start)
    assert load_results(writer.path)["start"].tolist() == [0, 1]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_newer_version_is_refused(tmp_path, ending):
    newer = table.Table.of(load_results(FROZEN / "results.npz"))
    newer.constants["format_version"] = np.int64(3)
    write_table(newer, tmp_path / f"out{ending}")
    with pytest.raises(MmgampError, match="format version 3"):
        load_results(tmp_path / f"out{ending}")


@pytest.mark.parametrize("ending", ENDINGS)
def test_version_1_files_open(ending):
    found = load_results(FROZEN / f"results{ending}")
    assert found["H"].tolist() == [[[1 + 2j], [3 - 4j]]]
    assert found["taps"].shape == (1, 2, 2, 1)
    assert found["paths"][["start", "gain", "rx_azimuth"]].tolist() == [(100, 2j, 30)]
    assert found["rejected"].tolist() == [(900, "overflow")]
