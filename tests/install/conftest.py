import os
import shutil
import subprocess

import pytest
from gnuradio.mmgamp.cli.companion_setup import companion_python


class User:
    """Runs commands in a new home folder, with nothing of the checkout in the environment."""

    def __init__(self, home):
        self.home = home
        home.mkdir()
        hidden = ("GR_", "GRC_", "MMGAMP_", "PYTHON", "XDG_", "VIRTUAL_ENV")
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith(hidden)}
        real_home = os.path.expanduser("~")
        self.variables.setdefault("PIP_CACHE_DIR", f"{real_home}/.cache/pip")
        self.variables.setdefault("PIP_CONFIG_FILE", f"{real_home}/.config/pip/pip.conf")
        self.variables["PIP_COMPILE"] = "false"  # byte-compiling doubles an installation's time
        self.variables["HOME"] = str(home)

    def start(self, *command, **variables):
        return subprocess.Popen(
            list(map(str, command)),
            cwd=self.home,
            env={**self.variables, **{name: str(value) for name, value in variables.items()}},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *command, status=0, **variables):
        with self.start(*command, **variables) as process:
            try:
                output = process.communicate(timeout=500)[0]
            finally:
                process.kill()
        assert process.returncode == status, output[-4000:]
        return output


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture(scope="session")
def owner():
    """The interpreter that GNU Radio belongs to."""
    return companion_python() or pytest.skip("GNU Radio Companion is not installed")


@pytest.fixture
def source(checkout, tmp_path):
    """A copy of the checkout, so that builds leave nothing in the real one."""
    leave_out = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    return shutil.copytree(checkout, tmp_path / "source tree", ignore=leave_out)
