import re
from pathlib import Path

import pytest

yaml = pytest.importorskip("yaml")
EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.grc"))
LAST_COLUMN = 1300  # pixels: a block that starts there ends within the canvas of a full-HD screen


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_explained_portable_and_tested(path, checkout, compiled):
    graph = yaml.safe_load(path.read_text())
    blocks = {block["name"]: block for block in graph["blocks"]}
    assert len(blocks["about"]["parameters"]["comment"]) > 80
    assert not re.search(r"""(^|[\s"'])(/|~/|[A-Z]:\\)\w""", path.read_text())
    for source, _, sink, _ in graph["connections"]:
        assert blocks[source]["states"]["coordinate"][0] < blocks[sink]["states"]["coordinate"][0]
    assert max(block["states"]["coordinate"][0] for block in blocks.values()) <= LAST_COLUMN
    assert (compiled / f"{path.stem}.py").is_file()
    assert path.name in (checkout / "docs" / "examples.md").read_text()
    tests = "".join(test.read_text() for test in Path(__file__).parent.glob("test_*examples.py"))
    assert re.search(rf'"{path.stem}(\.py)?"', tests)
