"""What the site adds to Markdown: equations as MathML, and the commands' flags from their source."""

import html
import re
from collections.abc import Iterator

from cyclopts import App
from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

from jaxripple.cli._app import app

_COMMANDS_MARK = "<!-- The site lists every command's flags here. -->"
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class Equations(Postprocessor):
    """Turns the LaTeX that Arithmatex has found into MathML, which browsers draw without a script."""

    def run(self, text: str) -> str:
        return _EQUATION.sub(_mathml, text)


def _mathml(found: re.Match[str]) -> str:
    latex = html.unescape(found[2])
    mathml = convert(latex, display="block" if found[1] == "div" else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"{unknown[0]} cannot be converted to MathML, in the equation {latex}")
    return mathml


class Commands(Preprocessor):
    """Puts a section for each command in place of the mark."""

    def run(self, lines: list[str]) -> list[str]:
        return [new for line in lines for new in (_sections(app, ()) if line == _COMMANDS_MARK else [line])]


def _sections(group: App, path: tuple[str, ...]) -> Iterator[str]:
    names = [name for name in group if not name.startswith("-")]
    for name in sorted(names, key=lambda name: group[name].default_command is None):
        command, words = group[name], (*path, name)
        if command.default_command is None:
            yield from _sections(command, words)
            continue
        yield from (f"## `{' '.join(words)}`", "", command.help, "", "| Argument | Meaning |", "|---|---|")
        for argument in command.assemble_argument_collection(default_parameter=app.default_parameter):
            if argument.show and not argument.children:
                flags = ", ".join(f"`{flag}`" for flag in argument.names)
                form = f" `{argument.parameter.metavar}`" if argument.parameter.metavar else ""
                yield f"| {flags}{form.replace('|', '` or `')} | {argument.parameter.help} |"
        yield ""


class Manual(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(Commands(md), "commands", 40)
        md.postprocessors.register(Equations(md), "equations", 5)


def makeExtension() -> Manual:
    return Manual()
