"""Lets GNU Radio Companion's interpreter import a gr-mmgamp that is installed elsewhere.

`gr-mmgamp install-grc` copies this file to the user's site-packages, and `--remove` deletes it.
It does nothing until a program imports gnuradio.mmgamp and Python finds no other.
"""

import os
import sys
from typing import Any


class Finder:
    def __init__(self, package: str, libraries: list[str]) -> None:
        self.package, self.libraries = package, libraries

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        start = os.path.join(self.package, "__init__.py")
        if name != "gnuradio.mmgamp" or not os.path.exists(start):
            return None
        from importlib.util import spec_from_file_location

        # Before the system's packages, as in the environment that they come from.
        sites = [index for index, entry in enumerate(sys.path) if entry.endswith("-packages")]
        first = min(sites, default=len(sys.path))
        sys.path[first:first] = [folder for folder in self.libraries if folder not in sys.path]
        return spec_from_file_location(name, start, submodule_search_locations=[self.package])


def install(package: str, libraries: list[str]) -> None:
    # A virtual environment reads the user's site-packages too, but has packages of its own.
    if sys.prefix == sys.base_prefix:
        sys.meta_path.append(Finder(package, libraries))
