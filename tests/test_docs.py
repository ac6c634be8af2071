"""The Python in the manual runs, and every public name has a docstring."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_numbers(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, {})
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


@pytest.mark.parametrize(
    "package", ["", ".analysis", ".drives", ".fit", ".plot", ".recordings", ".sweep", ".theory"]
)
def test_everything_exported_is_documented(package):
    module = importlib.import_module("jaxripple" + package)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
