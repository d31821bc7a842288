"""./gr-mmgamp and its set-up. The package manager here is a stand-in that only takes notes."""

import os
import shutil
import signal
import time

import pytest


@pytest.fixture
def bare_machine(tmp_path):
    """Variables under which GNU Radio does not load and PATH has no package manager."""
    tools, shadow = tmp_path / "bin", tmp_path / "shadow" / "gnuradio"
    tools.mkdir()
    shadow.mkdir(parents=True)
    (shadow / "__init__.py").write_text("raise ImportError")
    for name in ("bash", "cat", "cmp", "dirname", "env", "grep", "readlink", "rm", "sed"):
        (tools / name).symlink_to(shutil.which(name))
    places = {"PATH": tools, "PYTHONPATH": shadow.parent, "GR_MMGAMP_VENV": tmp_path / "venv"}
    return {**places, "CONDA_PREFIX": ""}


def add_tool(machine, name, body):
    (machine["PATH"] / name).write_text(f"#!/bin/sh\n{body}\n")
    (machine["PATH"] / name).chmod(0o755)


def add_apt(machine, user_id):
    add_tool(machine, "id", f"echo {user_id}")
    add_tool(machine, "dpkg", "true")
    add_tool(
        machine, "apt-get", 'echo "ran $*"; case "$*" in *gnuradio*) rm -r "$PYTHONPATH";; esac'
    )


def test_help_and_version_need_no_set_up(user, checkout, bare_machine, tmp_path):
    (tmp_path / "link").symlink_to(checkout / "gr-mmgamp")
    assert "companion" in user.run(tmp_path / "link", "--help", **bare_machine)
    assert user.run(tmp_path / "link", "--version", **bare_machine).startswith("gr-mmgamp 1.")
    assert not bare_machine["GR_MMGAMP_VENV"].exists()


def test_other_systems_are_told_the_command(user, checkout, bare_machine):
    assert "conda install" in user.run(checkout / "gr-mmgamp", "demo", status=1, **bare_machine)
    add_tool(bare_machine, "brew", "exit 1")
    assert "brew install" in user.run(checkout / "gr-mmgamp", "demo", status=1, **bare_machine)


def test_debian_says_what_it_installs_first(user, checkout, bare_machine, owner):
    if owner != "/usr/bin/python3":
        pytest.skip("GNU Radio is not the system's")
    add_apt(bare_machine, user_id=0)
    output = user.run("bash", checkout / "tools" / "get_gnuradio.sh", "/nowhere", **bare_machine)
    assert output.startswith("GNU Radio is not installed")
    assert "--no-install-recommends gnuradio python3-venv" in output.partition("ran ")[2]
    assert output.endswith("/usr/bin/python3\n")


def test_without_sudo_the_command_is_named(user, checkout, bare_machine):
    add_apt(bare_machine, user_id=1000)
    output = user.run(checkout / "gr-mmgamp", "demo", status=1, **bare_machine)
    assert "sudo apt-get install" in output
    assert "ran " not in output


def test_an_active_conda_environment_is_used_or_blamed(user, checkout, bare_machine):
    add_apt(bare_machine, user_id=0)
    add_tool(bare_machine, "gnuradio-config-info", "true")
    add_tool(bare_machine, "python", "exit 1")
    bare_machine["CONDA_PREFIX"] = bare_machine["PATH"].parent
    output = user.run(checkout / "gr-mmgamp", "demo", status=1, **bare_machine)
    assert "active conda environment" in output and "ran " not in output
    add_tool(
        bare_machine, "python", 'if [ "$1" = -c ]; then echo 3.10.12; else echo "set up $2"; fi'
    )
    del bare_machine["GR_MMGAMP_VENV"]
    output = user.run(checkout / "gr-mmgamp", "demo", status=127, **bare_machine)
    assert f"set up {checkout}/.venv-{bare_machine['CONDA_PREFIX'].name}" in output


def test_a_folder_in_use_is_left_alone(user, checkout, owner):
    (user.home / "thesis.tex").touch()
    assert "is in use" in user.run(
        checkout / "gr-mmgamp", "demo", status=1, GR_MMGAMP_VENV=user.home
    )
    assert (user.home / "thesis.tex").exists()


@pytest.mark.install_route
@pytest.mark.timeout(600)
def test_set_up_survives_a_kill_a_race_and_a_move(user, source, owner):
    project = source / "pyproject.toml"  # its dependencies are the other routes' concern
    project.write_text(
        project.read_text().replace('dependencies = ["numpy",', "dependencies = [] #")
    )
    where = ("python", "-c", "from gnuradio import gr, mmgamp; print(mmgamp.__file__)")
    with user.start(source / "gr-mmgamp", *where) as first:
        while not (source / ".venv" / "bin" / "python").exists() and first.poll() is None:
            time.sleep(0.02)
        os.killpg(first.pid, signal.SIGKILL)

    rivals = [user.start(source / "gr-mmgamp", *where) for _ in range(2)]
    outputs = [rival.communicate()[0] for rival in rivals]
    assert all(f"{source}/python/mmgamp" in output for output in outputs), outputs
    assert sum("Setting up" in output for output in outputs) == 1
    assert "Setting up" not in user.run(source / "gr-mmgamp", *where)

    moved = source.rename(source.with_name("moved"))
    assert f"{moved}/python/mmgamp" in user.run(moved / "gr-mmgamp", *where)
    pip = (moved / "gr-mmgamp", "python", "-m", "pip", "install", "--no-index", "numpy<1")
    assert "constraint" in user.run(*pip, status=1)
