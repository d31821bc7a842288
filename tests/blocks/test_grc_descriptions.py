"""The block descriptions, in GNU Radio Companion's own model and generator."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import mmgamp
from gnuradio.grc.core import Constants
from gnuradio.mmgamp.cli.main import main
from gnuradio.mmgamp.files.calibration_file import save_calibration
from gnuradio.mmgamp.gui.example_runner import companion_platform


@pytest.fixture(scope="module")
def platform(checkout, tmp_path_factory):
    loaded = companion_platform()
    needed = "*.domain.yml", "options.block.yml", "blocks_null_s*.yml", "blocks_head.block.yml"
    folders = map(Path, loaded.config.block_paths)
    stock = [path for folder in folders for pattern in needed for path in folder.glob(pattern)]
    with pytest.MonkeyPatch.context() as patch:
        cache = tmp_path_factory.mktemp("grc")
        patch.setattr(Constants, "CACHE_FILE", str(cache / "cache.json"), raising=False)  # 3.10.5
        patch.setenv("XDG_CACHE_HOME", str(cache))  # 3.10.12
        loaded.build_library([*map(str, stock), str(checkout / "grc")])
    return loaded


def flowgraph(platform, blocks, connections=()):
    graph = platform.make_flow_graph()
    options = {"id": "made", "generate_options": "no_gui", "run_options": "run"}
    listed = [
        {"name": name, "id": kind, "parameters": parameters, "states": {}}
        for name, (kind, parameters) in blocks.items()
    ]
    graph.import_data(
        {
            "options": {"parameters": options, "states": {}},
            "blocks": listed,
            "connections": [line.split() for line in connections],
            "metadata": {"file_format": 1},
        }
    )
    graph.rewrite()
    graph.validate()
    return graph


def run_generated(platform, graph, folder):
    assert graph.get_error_messages() == []
    graph.grc_file_path = str(folder / "made.grc")
    platform.Generator(graph, str(folder)).write()
    command = [sys.executable, "made.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)


@pytest.mark.parametrize("name", mmgamp._BLOCKS)
def test_a_description_has_every_argument_with_its_default(platform, checkout, name):
    graph = flowgraph(platform, {"link": ("mmgamp_link", {}), "block": (f"mmgamp_{name}", {})})
    block = graph.get_block("block")
    manual = (checkout / "docs" / "blocks.md").read_text()
    for argument in inspect.signature(getattr(mmgamp, name)).parameters.values():
        value = block.params[argument.name].get_evaluated()
        assert f"${{{argument.name}}}" in block.templates["make"]
        assert f"`{argument.name}`" in manual
        if argument.default is not argument.empty:
            assert (value or None) == (argument.default or None)


def test_the_link_block_has_every_field_with_its_default(platform):
    graph = flowgraph(platform, {"link": ("mmgamp_link", {})})
    assert graph.evaluate("link") == mmgamp.Link(rx=4)
    assert set(vars(mmgamp.Link())) <= set(graph.get_block("link").params)


def test_a_bad_link_shows_its_cause(platform):
    graph = flowgraph(platform, {"link": ("mmgamp_link", {"taps": "4", "subcarriers": "16"})})
    assert "taps and subcarriers cannot be combined" in "".join(graph.get_error_messages())


def test_a_version_1_flowgraph_of_every_block_runs(platform, tmp_path, monkeypatch):
    link = mmgamp.Link(tx=2, num_pilots=16, payload=50)
    mmgamp.save_link(link, tmp_path / "link.json")
    save_calibration(mmgamp.Calibration("rx", [1, 1j, 1], [0, 0, 0]), tmp_path / "cal.json")
    assert (
        main(
            ["simulate", *["--tx", "2", "--rx", "3", "--frames", "2", "-o"], str(tmp_path / "sim")]
        )
        == 0
    )
    monkeypatch.chdir(tmp_path)
    graph = platform.make_flow_graph(str(Path(__file__).parent / "version1" / "every_block.grc"))
    graph.rewrite()
    graph.validate()
    done = run_generated(platform, graph, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("rate bound") == 3
    assert mmgamp.load_results(tmp_path / "results.npz")["H"].shape == (2, 3, 2)


def test_a_generated_script_names_a_missing_file_in_one_line(platform, tmp_path):
    blocks = {
        "link": ("mmgamp_link", {}),
        "recording": ("mmgamp_recording_source", {"paths": "gone.cf32"}),
        "nowhere": ("blocks_null_sink", {"vlen": "4"}),
    }
    graph = flowgraph(platform, blocks, ["recording 0 nowhere 0"])
    done = run_generated(platform, graph, tmp_path)
    assert done.returncode == 1
    assert "error: gone.cf32 does not exist" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_generated_script_exits_with_its_blocks_error(platform, tmp_path):
    blocks = {
        "link": ("mmgamp_link", {}),
        "zeros": ("blocks_null_source", {"vlen": "4"}),
        "cutter": ("blocks_head", {"vlen": "4", "num_items": "9000"}),
        "sync": ("mmgamp_frame_sync", {}),
        "nowhere": ("blocks_null_sink", {"vlen": "4"}),
    }
    connections = ["zeros 0 cutter 0", "cutter 0 sync 0", "sync 0 nowhere 0"]
    done = run_generated(platform, flowgraph(platform, blocks, connections), tmp_path)
    assert done.returncode == 1
    assert "no frame was found" in done.stderr
    assert "zero" in done.stderr
    assert "Traceback" not in done.stderr
