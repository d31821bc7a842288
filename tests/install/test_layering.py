"""Imports point one way, and only blocks and displays need GNU Radio."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from gnuradio import mmgamp

PACKAGE = Path(mmgamp.__file__).parent
# A layer may import those after it.
LAYERS = [
    "cli",
    "gui",
    "blocks",
    "experiments",
    "pipeline",
    "analysis",
    "files",
    "reception",
    "sync",
    "calibration",
    "beamforming",
    "estimators",
    "simulation",
    "model",
    "dsp",
    "errors",
]
RECEIVING = ("pipeline", "reception", "sync", "calibration", "beamforming", "estimators")


def modules():
    """Each module's dotted name within the package, and its file."""
    for layer in LAYERS:
        for path in sorted((PACKAGE / layer).rglob("*.py")):
            yield ".".join(path.relative_to(PACKAGE).with_suffix("").parts), path


def imports(name, path):
    package = f"gnuradio.mmgamp.{name}".rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def loaded_by(names):
    code = "".join(f"import gnuradio.mmgamp.{name}\n" for name in names)
    code += "import sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_imports_point_one_way():
    upward = [
        f"{name} imports {target}"
        for name, path in modules()
        for target in imports(name, path)
        for layer in LAYERS[: LAYERS.index(name.split(".")[0])]
        if f"{target}.".startswith(f"gnuradio.mmgamp.{layer}.")
    ]
    assert upward == []


def test_the_receiving_path_never_sees_the_simulator():
    leaks = [
        f"{name} imports {target}"
        for name, path in modules()
        for target in imports(name, path)
        if name.startswith(RECEIVING) and ".simulation." in target
    ]
    assert leaks == []


def test_only_blocks_and_displays_load_gnuradio():
    names = [name for name, _ in modules() if not name.startswith(("blocks", "gui"))]
    assert not loaded_by(names) & {"gnuradio.gr", "pmt", "PyQt5"}


@pytest.mark.parametrize(
    ("names", "heavy"),
    [
        (["cli.main", "cli.doctor"], {"numpy"}),  # doctor must start where NumPy is broken
        (["cli.estimate"], {"matplotlib", "h5py", "sigmf", "distributed", "scipy.signal"}),
    ],
)
def test_start_up_is_light(names, heavy):
    assert not loaded_by(names) & heavy


def test_every_folder_is_packaged(checkout):
    listed = set(
        re.findall(r'"gnuradio\.mmgamp\.([\w.]+)",', (checkout / "pyproject.toml").read_text())
    )
    folders = {name.rpartition(".")[0] for name, _ in modules()}
    assert listed == folders | {"grc", "examples"}


def test_no_package_hides_a_public_name():
    """Importing a package `receiver` would replace the block of that name."""
    assert not set(LAYERS) & set(dir(mmgamp))
