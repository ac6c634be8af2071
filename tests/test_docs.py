"""The manual's Python runs, its commands parse, and its links hold."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from jaxripple.cli._app import app
from jaxripple.cli._request import resolve
from jaxripple.cli._run import IfaFlags

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in MANUAL if "```python" in page.read_text("utf-8")]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_numbers(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(
        "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)),
        {"__name__": __name__},
    )
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert "nan" not in printed


def test_links_lead_to_files_and_headings():
    for page in MANUAL:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_site_s_navigation_lists_every_page():
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    listed = {ROOT / "docs" / name for name in re.findall(r"[\w/-]+\.md", str(navigation))}
    assert listed == set(MANUAL[1:])


def test_the_commands_parse_and_their_parameters_exist(tmp_path, monkeypatch):
    manual = "\n".join(page.read_text("utf-8") for page in MANUAL)
    monkeypatch.chdir(tmp_path)
    for name, code in re.findall(r"Save this as `(\S+)`:\s+```python\n(.*?)```", manual, re.DOTALL):
        Path(name).write_text(code, "utf-8")
    lines = manual.splitlines()
    commands = [
        shlex.split(line, comments=True)[1:]
        for line in lines
        if re.match(r"(    )?jaxripple [a-z]+ .*--", line)
    ]
    assert len(commands) > 10
    for words in commands:
        arguments = app.parse_args(words, exit_on_error=False)[1].arguments
        if (common := arguments.get("common")) and not common.config:
            resolve(arguments.get("model"), common, IfaFlags())
