"""The routes that do not read pyproject.toml name the same version and packages."""

import re

from gnuradio import mmgamp
from gnuradio.mmgamp.cli import doctor


def test_every_route_names_every_dependency(checkout):
    listed = re.search(
        r"^dependencies = \[(.*?)\]", (checkout / "pyproject.toml").read_text(), re.M | re.S
    )
    needed = set(re.findall(r'"(\w+)', listed[1])) - set(doctor._READERS)
    assert "scipy" in needed
    recipe = (checkout / ".conda" / "recipe.yaml").read_text()
    assert f'version: "{mmgamp.__version__}"' in recipe
    assert needed <= set(re.findall(r"- (\w+)", recipe.partition("  run:")[2]))
    cmake = (checkout / "cmake" / "GnuRadioPython.cmake").read_text()
    assert needed - {"numpy"} == set(re.search(r"foreach\(module (.*)\)", cmake)[1].split())
    assert needed - {"numba"} == {name.partition(".")[0] for name in doctor._NEEDED}
