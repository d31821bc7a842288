import shutil

import pytest
from gnuradio.mmgamp.errors import MmgampError
from gnuradio.mmgamp.files.atomic import atomic_write, claim_output
from gnuradio.mmgamp.files.locks import try_lock


def write(path, text, **options):
    with atomic_write(claim_output(path, **options), "w") as file:
        file.write(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def test_our_own_file_is_replaced_even_in_a_copy_of_its_folder(tmp_path):
    (tmp_path / "a").mkdir()
    write(tmp_path / "a/plot.pdf", "first")
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)
    write(tmp_path / "b/plot.pdf", "second")
    assert contents(tmp_path / "b") == {"plot.pdf": "second"}


@pytest.mark.parametrize("adopt", [False, True])
def test_a_changed_file_needs_force(tmp_path, adopt):
    write(tmp_path / "rx.dat", "ours")
    (tmp_path / "rx.dat").write_text("mine")
    with pytest.raises(MmgampError, match="has changed"):
        write(tmp_path / "rx.dat", "new", adopt=adopt)
    write(tmp_path / "rx.dat", "new", force=True)
    assert contents(tmp_path) == {"rx.dat": "new"}


def test_an_unknown_file_is_refused_or_moved_aside(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(MmgampError, match="may be your own"):
        write(tmp_path / "a.csv", "new")
    write(tmp_path / "a.csv", "new", adopt=True)
    assert contents(tmp_path) == {"a.csv": "new", "a-earlier.csv": "old"}


@pytest.mark.parametrize("force", [False, True])
def test_a_file_that_appears_during_the_work_stays(tmp_path, force):
    path = claim_output(tmp_path / "a.long.csv", force=force)
    path.write_text("mine")
    with atomic_write(path, "w") as file:
        file.write("ours")
    assert contents(tmp_path) == {"a.long.csv": "mine", "a-2.long.csv": "ours"}


def test_a_lock_has_one_holder(tmp_path):
    with open(tmp_path / "lock", "ab") as second:
        with open(tmp_path / "lock", "ab") as first:
            assert (try_lock(first), try_lock(second)) == (True, False)
        assert try_lock(second)
