"""What `doctor` and `install-grc` ask of GNU Radio Companion and of its interpreter."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# 3.10.12 requires install_prefix, and 3.10.5 refuses it.
_LIST_BLOCK_FOLDERS = """
import inspect
from gnuradio import gr
from gnuradio.grc.core.Config import Config
newer = "install_prefix" in inspect.signature(Config).parameters
prefix = {"install_prefix": gr.prefix()} if newer else {}
config = Config(gr.version(), prefs=gr.prefs(), **prefix)
print(config.hier_block_lib_dir, *config.block_paths, sep="\\n")
"""
_PATIENCE = 120  # seconds: a first import on a network disk can take a minute


class Answer(NamedTuple):
    ok: bool
    text: str  # what the code printed, or the last line of its error


def ask(python: str, code: str, **variables: str) -> Answer:
    """Run code in a process of its own, as a broken installation may crash or hang it."""
    environment = {**os.environ, **variables}
    try:
        done = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, timeout=_PATIENCE,
            env=environment, stdin=subprocess.DEVNULL, cwd=os.sep,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return Answer(False, str(error))
    if done.returncode == 0:
        return Answer(True, done.stdout.strip())
    lines = done.stderr.strip().splitlines() or [f"it crashed with status {done.returncode}"]
    return Answer(False, lines[-1])


def companion_python() -> str | None:
    """The interpreter that gnuradio-companion starts in, which also runs its flowgraphs."""
    script = shutil.which("gnuradio-companion")
    if script is None:
        return None
    with open(script, errors="replace") as file:
        named = re.match(r"#! *(?:\S*/env +)?(\S*python\S*)", file.readline(4096))
    return shutil.which(named[1]) if named else sys.executable


def package_seen_by(python: str) -> Path | None:
    """Where `python` finds gr-mmgamp when the user starts it."""
    code = "from gnuradio import mmgamp; print(mmgamp.__path__[0])"
    # The command that CMake installs adds its prefix to PYTHONPATH, and keeps the user's here.
    users = os.environ.get("GR_MMGAMP_USER_PYTHONPATH", os.environ.get("PYTHONPATH", ""))
    answer = ask(python, code, PYTHONPATH=users)
    return Path(answer.text).resolve() if answer.ok else None


def block_folders(python: str) -> list[Path]:
    """The user's own block folder, then every folder that Companion searches, in order."""
    answer = ask(python, _LIST_BLOCK_FOLDERS)
    return [Path(line) for line in answer.text.splitlines()] if answer.ok else []
