"""The shape of the code, where import-linter cannot see it."""

import ast
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from bids_app.settings.analyses import NAMES

ROOT = Path(__file__).parents[1]
STEPS = ROOT / "bids_app/steps"


@pytest.mark.parametrize("name", NAMES)
def test_an_analysis_has_one_name_in_every_layer(name):
    modules = [f"{layer}.{name}" for layer in ("settings", "inputs", "methods", "report", "demo")]
    modules += [f"steps.{name}.{part}" for part in ("participant", "group", "quality", "text")]
    assert [module for module in modules if not find_spec(f"bids_app.{module}")] == []
    assert (ROOT / f"derivatives_spec/{name}.toml").exists() and (ROOT / f"docs/{name}.md").exists()
    assert any((ROOT / "tests" / name).glob("test_*.py"))
    assert list(ROOT.glob(f"bids_app/*/{name}_*.py")) == []


def test_checks_and_methods_text_write_nothing():
    modules = [*STEPS.glob("*/quality.py"), *STEPS.glob("*/text.py")]
    assert len(modules) >= 2 * len(NAMES)
    assert [path for path in modules if "outputs.writer" in path.read_text()] == []


@pytest.mark.parametrize("checks", sorted(STEPS.glob("*/quality.py")), ids=lambda path: path.parent.name)
def test_no_finding_is_dropped(checks):
    """A check is a generator, so one whose result is not passed on never even runs."""
    names = re.findall(r"^def (\w+)\([^>]*?-> (?:Findings|Iterator\[Flag)", checks.read_text(), re.MULTILINE)
    nodes = [node for path in checks.parent.glob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    dropped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    calls = [(ast.unparse(node.func), node in dropped) for node in nodes if isinstance(node, ast.Call)]
    assert names
    for name in names:
        assert {is_dropped for called, is_dropped in calls if called in (name, f"quality.{name}")} == {False}, name
