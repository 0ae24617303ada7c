"""Prints requirements from pyproject.toml, one to a line, for `pip install -r`.

requirements.py lint            those of the extra named lint
requirements.py --lowest plot   the package's own and those of plot, at their lowest versions
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [name for name in sys.argv[1:] if name != "--lowest"]
requirements = [each for name in extras for each in project["optional-dependencies"][name]]
if "--lowest" in sys.argv:
    requirements += project["dependencies"]
    requirements = [re.sub(r">=([^,;]+)[^;]*", r"==\1", each) for each in requirements]
print(*requirements, sep="\n")
