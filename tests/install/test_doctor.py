"""`doctor` on installations broken on purpose, and `install-grc` as the remedy."""

import re
import sys
from pathlib import Path

import pytest
from gnuradio.mmgamp.cli import doctor
from gnuradio.mmgamp.cli.resources import examples_folder

COMMAND = (sys.executable, "-m", "gnuradio.mmgamp")


def diagnose(user, check, **variables):
    code = f"from gnuradio.mmgamp.cli import doctor; print(*doctor.{check}(), sep='\\n')"
    return user.run(sys.executable, "-c", code, **variables)


def shadow(user, name, content=""):
    """A package that hides the real one."""
    (user.home / "shadow" / name).mkdir(parents=True)
    (user.home / "shadow" / name / "__init__.py").write_text(content)
    return user.home / "shadow"


def test_pypis_pmt(user, owner):
    assert "uninstall pmt" in diagnose(user, "_gnuradio", PYTHONPATH=shadow(user, "pmt"))


def test_a_numpy_that_gnuradio_was_not_built_for(user, owner):
    path = shadow(user, "numpy", "__version__ = '9.0.0'")
    assert "this interpreter loads 9.0.0" in diagnose(user, "_gnuradio", PYTHONPATH=path)


def test_no_fast_path(user):
    path = shadow(user, "numba", "raise ImportError('wrong NumPy')")
    assert "slower (ImportError: wrong NumPy)" in diagnose(user, "_fast_path", PYTHONPATH=path)


def test_a_missing_reader_is_a_note(user):
    said = diagnose(user, "_readers", PYTHONPATH=shadow(user, "digital_rf", "raise ImportError"))
    assert re.search("Digital RF.*digital_rf.*is_note=True", said)


@pytest.mark.parametrize(
    ("qt", "named"), [("qt6-main", "built for Qt 6"), ("qt-main", "do not open")]
)
def test_qt_sinks_that_abort(qt, named, user, monkeypatch):
    (user.home / "conda-meta").mkdir()
    (user.home / "conda-meta" / "qwt-6.3.0-h_5.json").write_text(f'{{"depends": ["{qt}"]}}')
    monkeypatch.setenv("PYTHONPATH", str(shadow(user, "PyQt5", "import os; os._exit(134)")))
    monkeypatch.setattr(sys, "base_prefix", str(user.home))
    (finding,) = doctor._qt_sinks()
    assert named in finding.text and not finding.is_note


def test_a_copy_under_another_prefix(user):
    other = user.home / ".local/lib/python3.7/site-packages/gnuradio/mmgamp"
    other.mkdir(parents=True)
    (other / "__init__.py").touch()
    assert f"another gr-mmgamp is in {other}" in diagnose(user, "_other_copies")


def test_the_reference_blas(user, owner):
    folder = next(Path("/usr/lib").glob("*/blas"), None)
    if folder is None or owner != "/usr/bin/python3":
        pytest.skip("needs Debian's NumPy and its reference BLAS")
    path = f"{folder}:{folder.with_name('lapack')}"
    assert "libopenblas0-pthread" in diagnose(user, "_blas", LD_LIBRARY_PATH=path)


def test_install_grc_mends_companion_and_can_be_undone(user, owner):
    assert "Companion lacks" in diagnose(user, "_companion")
    user.run(*COMMAND, "install-grc")
    assert "All is well" in user.run(*COMMAND, "doctor")

    name = next(examples_folder().glob("*.grc")).name
    edited = user.home / "gr-mmgamp-examples" / name
    edited.write_text("mine")
    block = next(user.home.rglob("mmgamp_link.block.yml"))
    block.write_text("old")
    assert "another version's blocks" in diagnose(user, "_companion")
    assert f"kept your {name}" in user.run(*COMMAND, "install-grc")
    assert block.read_text() != "old"

    user.run(*COMMAND, "install-grc", "--remove")
    assert list(edited.parent.iterdir()) == [edited]
    assert not [*user.home.rglob("mmgamp*.yml"), *user.home.rglob("*.pth")]
