"""Each route of docs/install.md, then a flowgraph and `estimate` from outside the checkout."""

import shutil
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.install_route, pytest.mark.timeout(900)]

NUMPY_VERSION = ("-c", "import numpy; print(numpy.__version__)")


@pytest.fixture(autouse=True)
def skip_compiling(user):
    """Each copy of the module would compile its inner loops again; one route is enough."""
    user.variables["MMGAMP_NO_NUMBA"] = "1"


def check_estimate(user, command):
    user.run(command, "simulate", "--tx", 2, "--rx", 4, "--frames", 3, "-o", "simulated")
    recording = next((user.home / "simulated").glob("*.sigmf-meta"))
    user.run(command, "estimate", recording, "--link", "simulated/link.json", "-o", "file.npz")
    assert np.load(user.home / "file.npz")["H"].shape == (3, 4, 2)
    shutil.rmtree(user.home / "simulated")
    (user.home / "file.npz").unlink()


def check_companion(user, owner, command):
    """After the one step, the system's own grcc and interpreter compile and run a flowgraph."""
    user.run(command, "install-grc")
    assert (user.home / "gr-mmgamp-examples" / "first_link.grc").exists()
    user.run("grcc", "-o", ".", Path(__file__).with_name("headless.grc"))
    user.run(owner, "headless.py")
    assert np.load(user.home / "flowgraph.npz")["H"].shape == (3, 4, 2)
    (user.home / "flowgraph.npz").unlink()


def test_wheel_and_git_beside_gnuradio(user, source, owner):
    tools = user.home / "env" / "bin"
    user.run(owner, "-m", "venv", "--system-site-packages", "env")
    user.run(tools / "pip", "wheel", "--no-deps", source)
    wheel = next(user.home.glob("gr_mmgamp-*.whl"))
    assert "gnuradio/__init__.py" not in zipfile.ZipFile(wheel).namelist()
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        user.run(*git, *step)

    numpy = user.run(owner, *NUMPY_VERSION).strip()
    for package in (wheel, f"git+{source.as_uri()}"):
        user.run(tools / "pip", "install", package, f"numpy=={numpy}")
        assert user.run(tools / "python", *NUMPY_VERSION).strip() == numpy
        check_estimate(user, tools / "gr-mmgamp")
        check_companion(user, owner, tools / "gr-mmgamp")
        user.run(tools / "gr-mmgamp", "install-grc", "--remove")
        user.run(tools / "pip", "uninstall", "--yes", "gr-mmgamp")


def test_numpy_2_without_gnuradio(user, source, owner):
    tools = user.home / "env" / "bin"
    user.run(owner, "-m", "venv", "env")
    user.run(tools / "pip", "install", source, "numpy>=2")
    shutil.rmtree(source)
    del user.variables["MMGAMP_NO_NUMBA"]
    check_estimate(user, tools / "gr-mmgamp")
    assert "wrong interpreter" in user.run(tools / "gr-mmgamp", "doctor", status=1)
    refusal = user.run(tools / "gr-mmgamp", "demo", status=1)
    assert "doctor" in refusal
    assert "Traceback" not in refusal


def test_cmake_to_a_prefix_of_ones_own(user, source, owner):
    # The dependencies that a user takes from apt. PYTHONPATH does not bring the editable install.
    user.variables["PYTHONPATH"] = sysconfig.get_path("purelib")
    prefix = user.home / "my prefix"
    user.run("cmake", "-S", source, "-B", "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    user.run("make", "-C", "build", "install")
    assert "100% tests passed" in user.run("ctest", "--test-dir", "build", "-E", "qa_", "-V")
    shutil.rmtree(source / "python")
    check_estimate(user, prefix / "bin" / "gr-mmgamp")
    check_companion(user, owner, prefix / "bin" / "gr-mmgamp")
    user.run("make", "-C", "build", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file() or "mmgamp" in path.name] == []


def test_cmake_defaults_to_where_gnuradio_looks(user, source, owner):
    """Staged with DESTDIR, so that the machine is not touched."""
    stage = user.home / "stage"
    user.run("cmake", "-S", source, "-B", "build")
    user.run("make", "-C", "build", "install", DESTDIR=stage)

    def installed(pattern):
        return Path("/", next(stage.rglob(pattern)).relative_to(stage))

    modules = installed("gnuradio/mmgamp/__init__.py").parents[2]
    assert str(modules) in user.run(owner, "-c", "import site; print(site.getsitepackages())")
    blocks = installed("blocks/mmgamp_link.block.yml").parent
    assert str(blocks) in user.run("gnuradio-config-info", "--prefs")
    user.run("make", "-C", "build", "uninstall", DESTDIR=stage)
    assert [path for path in stage.rglob("*") if path.is_file()] == []
