import ast
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import sweep

PACKAGE = Path(sweep.__file__).parent


def test_no_module_lies_loose():
    assert {file.name for file in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_two_classes_of_the_platform_share_a_name():
    files = [file for file in PACKAGE.rglob("*.py") if "studies" not in file.relative_to(PACKAGE).parts[:-2]]
    nodes = [node for file in files for node in ast.parse(file.read_text()).body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(node.name for node in nodes).items() if count > 1 and name[0] != "_"]


def test_the_version_is_the_installed_one():
    assert sweep.__version__ == version("sweepcube")
