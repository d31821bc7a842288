"""Seeded properties of result files: round trips, torn journals, damage and spreadsheets."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mmgamp
from gnuradio.mmgamp.estimators.result import blank_paths
from gnuradio.mmgamp.files.result_rows import FrameClock
from gnuradio.mmgamp.files.result_writer import ResultWriter
from radio_bench import gaussian

ENDINGS = (".npz", ".mat", ".csv")


def filled(path, rng, frames=4, shape=(2, 2)):
    """A writer with random frames, whose impairments come and go."""
    writer = ResultWriter(path, constants={"sample_rate": 2.5e6, "warnings": 'a; "b",\nc ±'})
    for number in range(frames):
        sizes = {"tone": rng.random(), "lags": rng.random(3), "leak": gaussian(rng, 2, 2)}
        paths = blank_paths(rng.integers(3))
        paths["gain"], paths["delay"] = gaussian(rng, len(paths)), rng.random(len(paths))
        seen = {name: size for name, size in sizes.items() if rng.random() < 0.6}
        H = gaussian(rng, *shape)
        estimate = mmgamp.Estimate(H, 0.1, 0.01, 3, True, "auto", paths=paths, impairments=seen)
        writer.append(estimate, 100 * number, rng.random(), frame=number)
        writer.reject(100 * number + 50, f"reason, {number}")
        writer.flush()
    return writer


def assert_same(found, expected, frames=None):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        for field in value.dtype.names or [...]:
            if frames is None:
                np.testing.assert_array_equal(found[name][field], value[field], name)
            elif value.ndim and name != "rejected":
                rows = found["path_count"].sum() if name == "paths" else frames
                np.testing.assert_array_equal(found[name][field], value[field][:rows], name)


def arrays(results):
    return {name: np.asarray(value) for name, value in results.items()}


@pytest.mark.parametrize("seed", range(6))
def test_results_pass_through_the_formats_in_any_order(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 4, rng.integers(2, 4))
    with filled(tmp_path / "first.npz", rng, rng.integers(1, 5), shape) as writer:
        first = results = writer.table().load()
    first["band_1"] = rng.random(len(first["H"]))
    for ending in rng.permutation(ENDINGS):
        mmgamp.save_results(results, tmp_path / f"next{ending}")
        results = mmgamp.load_results(tmp_path / f"next{ending}")
        assert_same(arrays(results), arrays(first))


@pytest.mark.parametrize("seed", range(10))
def test_a_journal_torn_anywhere_gives_its_whole_frames(tmp_path, seed):
    rng = np.random.default_rng(seed)
    with filled(tmp_path / "a.npz", rng, 6) as writer:
        whole = writer.table().load()
        folder = Path(shutil.copytree(tmp_path / "a.npz.journal", tmp_path / "b.npz.journal"))
    about = folder / "about.json"
    for file in [folder / "paths.bin", rng.choice(sorted(set(folder.glob("*.*")) - {about}))]:
        file.write_bytes(file.read_bytes()[: -rng.integers(1, file.stat().st_size // 3)])
    found = mmgamp.load_results(tmp_path / "b.npz")
    assert_same(arrays(found), arrays(whole), len(found["H"]))


def test_a_new_run_saves_the_frames_of_a_killed_one(tmp_path):
    with filled(tmp_path / "a.npz", np.random.default_rng(0)):
        shutil.copytree(tmp_path / "a.npz.journal", tmp_path / "b.npz.journal")
    filled(tmp_path / "b.npz", np.random.default_rng(1), frames=1).close()
    assert [len(mmgamp.load_results(tmp_path / n)["H"]) for n in ("b.npz", "b-partial.npz")] == [
        1,
        4,
    ]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_damaged_file_opens_or_is_refused_in_words(tmp_path, ending):
    rng, refused = np.random.default_rng(0), 0
    filled(path := tmp_path / f"a{ending}", rng).close()
    sound = path.read_bytes()
    for _ in range(40):
        damaged = bytearray(sound[: rng.integers(1, 3 * len(sound))])
        for place in rng.integers(len(damaged), size=3):
            damaged[place] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            found = mmgamp.load_results(path)
            assert len(found["H"]) == len(found["start"])
        except mmgamp.MmgampError as error:
            refused += str(path) in str(error)
    assert refused > 10


@pytest.mark.parametrize(
    ("separator", "encoding", "ending", "title"),
    [
        (";", "utf-8-sig", "\r\n", ""),
        ("\t", "utf-16", "\r\n", ""),
        (",", "utf-8", "\r", "Day 1\r\r"),
    ],
)
def test_a_csv_survives_a_spreadsheet(tmp_path, separator, encoding, ending, title):
    filled(path := tmp_path / "a.csv", np.random.default_rng(0)).close()
    expected = mmgamp.load_results(path)
    with open(path, newline="", encoding="utf-8") as file:
        heading, *rows = csv.reader(file)
    if separator == ";":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    with open(path, "w", newline="", encoding=encoding) as file:
        file.write(title)
        writer = csv.writer(file, delimiter=separator, lineterminator=ending, quoting=csv.QUOTE_ALL)
        writer.writerows([row[::-1] for row in (heading, *rows, [""] * len(heading))])
    assert_same(arrays(mmgamp.load_results(path)), arrays(expected))


def test_a_users_remarks_do_not_stop_a_csv_from_opening(tmp_path):
    lines = (Path(__file__).parent / "version1/results.csv").read_text().splitlines()
    remarks = ("my remarks", "door open", "")
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, zip(remarks, lines, strict=True))))
    found = mmgamp.load_results(tmp_path / "a.csv")
    assert (found["my remarks"].tolist(), found["H"].shape) == (["door open"], (1, 2, 1))


def test_the_long_csv_has_a_row_for_each_entry(tmp_path):
    with filled(tmp_path / "a.long.csv", np.random.default_rng(0), 2, (4, 3, 2)) as writer:
        H = writer.table().load()["H"]
    rows = np.genfromtxt(tmp_path / "a.long.csv", delimiter=",", names=True)
    assert len(rows) == H.size and set(rows["subcarrier"]) == {-2, -1, 0, 1}
    where = tuple(rows[name].astype(int) for name in ("frame", "subcarrier", "rx", "tx"))
    np.testing.assert_array_equal((rows["re"] + 1j * rows["im"]).astype("c8"), H[where])


def test_frame_times_count_the_samples_that_stamps_show_to_be_lost():
    clock = FrameClock(1000.0)
    stamps = [(100, (1_700_000_000, 0.6)), (200, (1_700_000_002, 0.7)), (300, None)]
    assert [clock(*each) for each in stamps] == pytest.approx([0.1, 2.2, 2.3], abs=1e-12)
