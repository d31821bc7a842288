import gc
import importlib
import os
import shutil
import subprocess
import sys
import time

import pytest


@pytest.fixture(scope="session")
def application():
    pytest.importorskip("gnuradio.gr")
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    widgets = pytest.importorskip("PyQt5.QtWidgets")
    return widgets.QApplication.instance() or widgets.QApplication([])


@pytest.fixture
def wait_until(application):
    """Keeps Qt turning until a condition holds."""

    def wait(condition):
        deadline = time.monotonic() + 80
        while not condition():
            assert time.monotonic() < deadline, "the flowgraph made no progress"
            application.processEvents()
            time.sleep(0.01)

    return wait


@pytest.fixture(scope="session")
def environment(tmp_path_factory):
    """For child processes: no screen, and none of the user's GNU Radio or Qt settings."""
    pytest.importorskip("gnuradio.gr")
    home = tmp_path_factory.mktemp("home")
    kept = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    return {**kept, "HOME": str(home), "QT_QPA_PLATFORM": "offscreen"}


@pytest.fixture(scope="session")
def compiled(checkout, environment, tmp_path_factory):
    """The folder into which grcc has compiled every example."""
    folder = tmp_path_factory.mktemp("compiled")
    examples = sorted((checkout / "examples").glob("*.grc"))
    result = subprocess.run(
        [sys.executable, shutil.which("grcc"), "-o", folder, *examples],
        env={**environment, "GRC_BLOCKS_PATH": str(checkout / "grc")},
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


class Running:
    """A compiled example, started as its main() does, and the PDUs at one of its ports."""

    def __init__(self, module, port, wait_until, parameters):
        from gnuradio import blocks

        self.graph = getattr(module, module.__name__)(**parameters)
        self._store, self._wait_until = blocks.message_debug(), wait_until
        self.graph.msg_connect((getattr(self.graph, port[0]), port[1]), (self._store, "store"))
        if hasattr(module, "snippets_main_after_init"):
            module.snippets_main_after_init(self.graph)
        self.graph.start(128 if hasattr(self.graph, "throttle") else 10_000_000)
        if hasattr(self.graph, "show"):
            self.graph.show()

    def results(self, count, where=lambda result: True):
        """The first `count` decoded PDUs that meet a condition."""
        from gnuradio import mmgamp

        decoded = []

        def enough():
            fresh = range(len(decoded), self._store.num_messages())
            decoded.extend(mmgamp.decode_pdu(self._store.get_message(n)) for n in fresh)
            return sum(map(where, decoded)) >= count

        self._wait_until(enough)
        return list(filter(where, decoded))[:count]

    def stop(self):
        from gnuradio.mmgamp.blocks.support.failure import raise_error

        self.graph.stop()
        self.graph.wait()
        if hasattr(self.graph, "hide"):
            self.graph.hide()
        raise_error(self.graph)


@pytest.fixture
def start_example(compiled, wait_until, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(compiled)
    monkeypatch.chdir(tmp_path)
    started = []

    def start(name, port=("rate_meter", "rate"), uhd=None, **parameters):
        # Earlier windows must be freed here: in a scheduler's thread, that corrupts Qt.
        gc.collect()
        module = importlib.import_module(name)
        if hasattr(module, "uhd"):
            assert uhd, "a real USRP block would search the network"
            monkeypatch.setattr(module, "uhd", uhd)
        started.append(Running(module, port, wait_until, parameters))
        return started[-1]

    yield start
    for running in started:
        running.stop()
