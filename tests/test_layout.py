import ast
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import sweep
from sweep._core.machine import sources

PACKAGE = Path(sweep.__file__).parent


def test_no_module_lies_loose():
    assert {file.name for file in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_two_classes_of_the_platform_share_a_name():
    files = [file for file in PACKAGE.rglob("*.py") if "studies" not in file.relative_to(PACKAGE).parts[:-2]]
    nodes = [node for file in files for node in ast.parse(file.read_text()).body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(node.name for node in nodes).items() if count > 1 and name[0] != "_"]


def test_the_version_is_the_installed_one():
    assert sweep.__version__ == version("sweepcube")


def test_a_folder_lists_few_enough_entries_to_survey():
    folders = [file.parent for file in PACKAGE.rglob("__init__.py") if "studies" not in file.relative_to(PACKAGE).parts]
    entries = {folder: [each for each in folder.iterdir() if not each.name.startswith("__")] for folder in folders}
    assert [folder for folder, each in entries.items() if len(each) > 15] == []


def test_a_checkout_of_the_package_is_not_taken_for_the_users_code():
    assert PACKAGE in sources._LIBRARIES
