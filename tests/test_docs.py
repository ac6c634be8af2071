"""The manual's examples print what it shows, its commands parse, and its links hold."""

import re
import shlex
import tomllib
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

from jaxripple.cli import main
from jaxripple.cli._app import app
from jaxripple.cli._request import resolve
from jaxripple.cli._run import IfaFlags

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\s+)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [page for page in MANUAL if re.search("```(python|text)", page.read_text("utf-8"))]
# Their examples are whole fits at full size, and where a search ends can depend on the processor.
LONG = ("fitting.md", "comparing.md", "posteriors.md")

NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
# Rules of tables, and rows that depend on the machine.
UNCOMPARED = re.compile(r"[\s─]*$|\s*(compilation \(s\)|run \(s\)|device) ")
TOLERANCE = 0.01  # another processor rounds differently, which moves a few spikes


def is_same_line(shown, printed):
    """Whether the words are equal, and each number is within the tolerance or one unit of its last digit."""
    ours, theirs = (
        NUMBER.split("".join(re.sub(r"(?<=[\d.])\s+(?=[-\d])", ",", line).split()))
        for line in (shown, printed)
    )
    return ours[::2] == theirs[::2] and all(
        float(found) == pytest.approx(float(number), rel=TOLERANCE, abs=1.001 * last_digit(number))
        for number, found in zip(ours[1::2], theirs[1::2], strict=True)
    )


def last_digit(number):
    """A whole number may be a count, so it gets no allowance for rounding."""
    return 10.0 ** Decimal(number).as_tuple().exponent if "." in number else 0


def shows(block, output):
    """Whether `block` has all lines of `output`, apart from any number of them where it has `...`."""

    def match(shown, printed):
        if not shown:
            return not printed
        if shown[0].strip() == "...":
            return any(match(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
        return bool(printed) and is_same_line(shown[0], printed[0]) and match(shown[1:], printed[1:])

    return match(
        *([line for line in text.splitlines() if not UNCOMPARED.match(line)] for text in (block, output))
    )


@pytest.mark.parametrize(
    ("block", "verdict"),
    [
        ("rate (Hz) 181\nrun (s) 9\nslope [-0.43 2.]\nstatus ok", True),
        ("rate (Hz) 180.2\n...", True),
        ("...\nstatus ok", True),
        ("rate (Hz) 183\n...", False),
        ("...\nslope [0.42 2.]\n...", False),
        ("...\nslope [-0.44 2.]\n...", False),
        ("...\nslope [-0.42]\n...", False),
        ("...\nstatus overflow", False),
        ("rate (Hz) 180.2\nstatus ok", False),
        ("rate (Hz) 180.2", False),
    ],
)
def test_a_wrong_number_a_wrong_word_and_a_missing_line_are_noticed(block, verdict):
    assert (
        shows(block, " rate (Hz)  180.2\n─────\n run (s)  0.3\n slope [-0.42  2.  ]\n status  ok\n")
        == verdict
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in LONG)) for page in PAGES],
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys, pytestconfig):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    blocks, names, wrong = BLOCK.findall(page.read_text("utf-8")), {"__name__": __name__}, []
    for (file, language, code), (_, next_language, shown) in pairwise([*blocks, ("", "", "")]):
        if file:
            Path(file).write_text(code, "utf-8")
        if language == "python":
            exec(code, names)
        elif language == "sh" and next_language == "text":
            for line in code.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
        printed = capsys.readouterr().out
        if next_language != "text":
            assert not re.search(r"\bnan\b", printed)
        elif not shows(shown, printed):
            wrong.append(f"{code}\nprints\n\n{printed}\nwhere the page shows\n\n{shown}")
            if pytestconfig.getoption("paste") and "..." not in shown:
                pasted = re.sub(r" +\n", "\n", printed)
                page.write_text(page.read_text("utf-8").replace(f"text\n{shown}", f"text\n{pasted}"), "utf-8")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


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
