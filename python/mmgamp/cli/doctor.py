"""Check the installation, and print the remedy for each problem found.

The exit status is 1 if there is a problem. Include the output when you report one.

example:
  gr-mmgamp doctor
"""

import argparse
import filecmp
import json
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from .companion_setup import ask, block_folders, companion_python, package_seen_by
from .resources import PACKAGE, grc_folder

_NEEDED = ("numpy", "scipy.linalg", "threadpoolctl", "h5py", "tqdm", "matplotlib")
# Each library that only some recordings need: what to import, and what it is for.
_READERS = {
    "sigmf": ("sigmf.convert.blue", "MIDAS BLUE files and to check SigMF keys"),
    "digital_rf": ("digital_rf", "Digital RF folders"),
}
_NUMPY_VERSION = "import numpy; print(numpy.__version__)"
_HAS_GNURADIO = "from gnuradio import gr"
# A NumPy that GNU Radio was not built for may only fail once an array crosses the boundary.
_TRY_GNURADIO = """
from gnuradio import blocks, gr
import numpy, pmt
blocks.vector_source_c(numpy.ones(4, numpy.complex64))
pmt.to_python(pmt.to_pmt(numpy.ones(4, numpy.complex64)))
print(gr.version())
"""
_TRY_QT_SINK = """
from PyQt5 import QtWidgets
from gnuradio import qtgui
application = QtWidgets.QApplication([])
qtgui.time_sink_c(64, 1.0, "", 1, None)  # not kept: it must not outlive the application
"""
_TRY_FAST_PATH = """
import numba
from gnuradio.mmgamp.estimators.kernels import compiled
numba.njit(lambda x: x + 1)(1)
print(numba.__version__)
"""
_LIST_BLAS = """
import json, numpy, threadpoolctl
print(json.dumps([each["internal_api"] for each in threadpoolctl.threadpool_info()
                  if each["user_api"] == "blas"]))
"""


class Finding(NamedTuple):
    text: str
    remedy: str = ""
    is_note: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    print(f"gr-mmgamp {__version__} in {PACKAGE}")
    print(f"Python {sys.version.split()[0]} at {sys.executable}")
    problems = 0
    for check in (_packages, _readers, _gnuradio, _other_copies, _fast_path, _blas):
        for finding in check():
            label = "note" if finding.is_note else "PROBLEM" if finding.remedy else "ok"
            problems += label == "PROBLEM"
            print(f"{label:<8} {finding.text}", flush=True)
            if finding.remedy:
                print(f"{'':<8} remedy: {finding.remedy}")
    print(f"{problems} to mend." if problems else "All is well.")
    return int(problems > 0)


def _pip(arguments: str) -> str:
    return f"`{sys.executable} -m pip {arguments}`"


def _install_remedy(names: list[str]) -> str:
    if sys.prefix == "/usr":
        return f"`sudo apt-get install {' '.join(f'python3-{name}' for name in names)}`"
    return _pip(f"install {' '.join(names)}{_keep_numpy()}")


def _keep_numpy() -> str:
    numpy = ask(sys.executable, _NUMPY_VERSION)
    return f" numpy=={numpy.text}" if numpy.ok else ""


def _packages() -> Iterator[Finding]:
    answers = {name.split(".")[0]: ask(sys.executable, f"import {name}") for name in _NEEDED}
    if broken := [name for name, answer in answers.items() if not answer.ok]:
        cause = answers[broken[0]].text
        yield Finding(f"cannot import {', '.join(broken)} ({cause})", _install_remedy(broken))
    else:
        yield Finding(f"NumPy {ask(sys.executable, _NUMPY_VERSION).text} and the other packages")


def _readers() -> Iterator[Finding]:
    for name, (module, purpose) in _READERS.items():
        if not ask(sys.executable, f"import {module}").ok:
            remedy = _pip(f"install --upgrade {name}{_keep_numpy()}")
            if sys.prefix == "/usr":  # pip may not write there, and Debian packages neither
                remedy = f"install gr-mmgamp and {name} with pip, in a virtual environment"
            yield Finding(f"no recent {name}, needed only to read {purpose}", remedy, is_note=True)


def _gnuradio() -> Iterator[Finding]:
    answer = ask(sys.executable, _TRY_GNURADIO)
    if not answer.ok:
        yield _why_gnuradio_fails(answer.text)
    elif tuple(map(int, answer.text.lstrip("v").split(".")[:2])) < (3, 10):
        yield Finding(f"GNU Radio {answer.text} is too old", "install GNU Radio 3.10")
    else:
        yield Finding(f"GNU Radio {answer.text}, with its own pmt")
        yield from _qt_sinks()
        yield from _companion()


def _why_gnuradio_fails(cause: str) -> Finding:
    pmt = find_spec("pmt")
    if pmt and not any(Path(pmt.origin or "").parent.glob("pmt_python*")):
        return Finding(
            f"{pmt.origin} is PyPI's pmt, which is unrelated to GNU Radio's and hides it",
            _pip("uninstall pmt"),
        )
    candidates = filter(None, (companion_python(), "/usr/bin/python3"))
    owner = next((python for python in candidates if ask(python, _HAS_GNURADIO).ok), None)
    if find_spec("gnuradio.gr") is None:
        if owner is None:
            return Finding(
                "GNU Radio is not installed: the Python API and the offline commands work, the "
                "blocks do not",
                "`sudo apt-get install gnuradio`, or `conda install -c conda-forge gnuradio`",
                is_note=True,
            )
        return Finding(
            f"wrong interpreter for the blocks: GNU Radio belongs to {owner} (the Python API and "
            "the offline commands do not need it)",
            f"install gr-mmgamp in an environment made by `{owner} -m venv "
            "--system-site-packages`, or use ./gr-mmgamp in a checkout",
        )
    return _numpy_mismatch() or Finding(
        f"GNU Radio does not load: {cause}",
        "reinstall GNU Radio, and take any other copy out of PYTHONPATH and LD_LIBRARY_PATH",
    )


def _numpy_mismatch() -> Finding | None:
    """GNU Radio was built for the NumPy that was installed beside it."""
    spec = find_spec("gnuradio.gr")
    beside = Path(spec.origin).parents[2] if spec and spec.origin else Path()
    built_for = ask(
        sys.executable, f"import sys; sys.path[:0] = [{str(beside)!r}]; {_NUMPY_VERSION}"
    )
    loaded = ask(sys.executable, _NUMPY_VERSION)
    if not built_for.ok or built_for == loaded:
        return None
    return Finding(
        f"GNU Radio was built for NumPy {built_for.text}, but this interpreter loads {loaded.text}",
        f"{_pip('uninstall numpy')}, then install gr-mmgamp again with `numpy=={built_for.text}` "
        "on pip's command line",
    )


def _qt_sinks() -> Iterator[Finding]:
    answer = ask(sys.executable, _TRY_QT_SINK, QT_QPA_PLATFORM="offscreen")
    records = Path(sys.base_prefix, "conda-meta").glob("qwt-*.json")
    if answer.ok:
        yield Finding("GNU Radio's Qt sinks open")
    elif any("qt6" in str(json.loads(path.read_bytes()).get("depends")) for path in records):
        yield Finding(
            "qwt is built for Qt 6 and GNU Radio for Qt 5, so every stock Qt sink aborts",
            '`conda install -c conda-forge "qwt=6.3.0=*_0"`, which is built for Qt 5',
        )
    else:
        yield Finding(
            f"GNU Radio's Qt sinks do not open, so only console flowgraphs run ({answer.text})",
            "install GNU Radio with its Qt GUI (in conda, gnuradio-qtgui)",
            is_note="ModuleNotFoundError" in answer.text,  # a server may do without on purpose
        )


def _companion() -> Iterator[Finding]:
    python = companion_python()
    if python is None:
        yield Finding("gnuradio-companion is not on PATH", is_note=True)
        return
    install = "`gr-mmgamp install-grc`"
    found = {  # as in Companion, a later definition replaces an earlier one
        path.name: path
        for folder in block_folders(python)[1:]
        for path in folder.rglob("mmgamp*.yml")
    }
    ours = sorted(grc_folder().glob("*.block.yml"))
    if missing := [path for path in ours if path.name not in found]:
        yield Finding(f"Companion lacks {len(missing)} of the {len(ours)} blocks", install)
    elif stale := [found[p.name] for p in ours if not filecmp.cmp(p, found[p.name], False)]:
        yield Finding(
            f"Companion takes another version's blocks from {stale[0].parent}",
            f"{install}; if that does not mend it, delete the mmgamp files in that folder",
        )
    else:
        yield Finding(f"Companion sees the {len(ours)} blocks")
    seen = package_seen_by(python)
    if seen == PACKAGE:
        yield Finding(f"Companion's interpreter, {python}, imports this gr-mmgamp")
    elif "GR_MMGAMP_LAUNCHER" in os.environ:
        yield Finding(
            "start Companion with `./gr-mmgamp companion`, or run install-grc once", "", True
        )
    elif seen is None:
        yield Finding(f"Companion's interpreter, {python}, does not search this prefix", install)
    else:
        yield Finding(f"Companion imports another gr-mmgamp, in {seen}", f"remove it, or {install}")


def _other_copies() -> Iterator[Finding]:
    places = {Path(entry, "gnuradio", "mmgamp") for entry in sys.path if entry}
    for prefix in (Path("/usr"), Path("/usr/local"), Path.home() / ".local"):
        places.update(prefix.glob("lib*/python3*/*-packages/gnuradio/mmgamp"))
    for place in sorted({place.resolve() for place in places} - {PACKAGE}):
        if (place / "__init__.py").exists():
            yield Finding(
                f"another gr-mmgamp is in {place}, and may be imported instead of this one",
                "remove the one you do not use, with `make uninstall` or `pip uninstall gr-mmgamp`",
            )


def _fast_path() -> Iterator[Finding]:
    slower = "no compiled fast path, so estimates are several times slower"
    if os.environ.get("MMGAMP_NO_NUMBA"):
        yield Finding(slower, "unset MMGAMP_NO_NUMBA")
    elif os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        yield Finding(slower, "unset NUMBA_DISABLE_JIT")
    elif (answer := ask(sys.executable, _TRY_FAST_PATH)).ok:
        yield Finding(f"compiled fast path, with Numba {answer.text}")
    else:
        yield Finding(f"{slower} ({answer.text})", _install_remedy(["numba"]))


def _blas() -> Iterator[Finding]:
    answer = ask(sys.executable, _LIST_BLAS)
    if not answer.ok:
        return  # already reported among the packages
    if libraries := json.loads(answer.text):
        yield Finding(f"optimised BLAS ({libraries[0]})")
    elif sys.platform == "linux":  # macOS has Accelerate, which threadpoolctl does not list
        yield Finding(
            "NumPy uses the reference BLAS, whose matrix products are many times slower",
            "`sudo apt-get install libopenblas0-pthread`",
        )
