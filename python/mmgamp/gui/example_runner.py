"""Runs a QT GUI flowgraph file as GNU Radio Companion would, with some parameters changed."""

from __future__ import annotations

import inspect
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from gnuradio import gr
from gnuradio.grc.core.Config import Config
from gnuradio.grc.core.platform import Platform

from ..errors import MmgampError

Changes = Mapping[str, Mapping[str, object]]  # block ID -> parameter -> its text in GRC
_SCREEN_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def run_example(path: Path, block_folder: Path, changes: Changes) -> int:
    """Open the flowgraph's window, and return its exit status once it is closed."""
    if sys.platform == "linux" and not any(map(os.environ.get, _SCREEN_VARIABLES)):
        raise MmgampError("there is no screen for a window: use a desktop or ssh -X, or drop --gui")
    with tempfile.TemporaryDirectory() as folder:
        script = generate(path, block_folder, changes, folder)
        with subprocess.Popen([sys.executable, script]) as window:
            try:
                status = window.wait()
            finally:
                window.terminate()
                window.wait()
    if status < 0:
        raise MmgampError(
            f"the window ended with signal {-status}: check that Qt can reach the screen, "
            "and run `gr-mmgamp doctor`"
        )
    return status


def companion_platform() -> Platform:
    """GNU Radio Companion's model of blocks and flowgraphs, with no block loaded yet."""
    # 3.10.12 requires install_prefix, and 3.10.5 refuses it.
    newer = "install_prefix" in inspect.signature(Config).parameters
    prefix = {"install_prefix": gr.prefix()} if newer else {}
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    return Platform(prefs=gr.prefs(), version=gr.version(), version_parts=parts, **prefix)


def generate(path: Path, block_folder: Path, changes: Changes, folder: str) -> str:
    """Write the flowgraph's Python script into ``folder``, and return its path."""
    platform = companion_platform()
    known = platform.config.block_paths
    platform.build_library(known if str(block_folder) in known else [*known, str(block_folder)])
    graph = platform.make_flow_graph(str(path))
    for block, parameters in changes.items():
        for key, value in parameters.items():
            graph.get_block(block).params[key].set_value(str(value))
    graph.rewrite()
    graph.validate()
    if not graph.is_valid():
        reason = " ".join(graph.get_error_messages()[0].split())
        raise MmgampError(f"{path.name} does not compile ({reason}): run `gr-mmgamp doctor`")
    generator = platform.Generator(graph, folder)
    generator.write()
    return str(generator.file_path)
