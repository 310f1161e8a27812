"""Every command, flag and option that a message or the manual recommends exists."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

import lrrbayes as lb
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.cli import app
from lrrbayes.methods import options_of
from lrrbayes.problem import Options
from lrrbayes.report.warning_kinds import KINDS

PACKAGE = Path(lb.__file__).parent
MANUAL = [PACKAGE.parent / "README.md", *PACKAGE.parent.glob("docs/*.md")]
COMMAND = re.compile(r"(?<![\w./-])lrrbayes ([a-z][^\n`;,|#]*)")
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def messages():
    """The source's strings, but for docstrings."""
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (node for node in nodes if isinstance(node, ast.Constant))
        yield from (x.value for x in constants if isinstance(x.value, str) and x not in docstrings)


def flags_of(command):
    own = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    return own.union(["--help"], *map(flags_of, getattr(command, "commands", {}).values()))


def mistakes(text):
    """The commands in `text` that do not exist, or do not take their flags."""
    for line in COMMAND.findall(text):
        command, words = get_command(app), line.split()
        while command is not None and hasattr(command, "commands") and words:
            command = command.commands.get(words.pop(0).rstrip(".:)'"))
        if command is None or not set(FLAG.findall(line)) <= flags_of(command):
            yield line


@pytest.mark.parametrize("text", ["lrrbayes data check it", "lrrbayes fits", "lrrbayes run --set"])
def test_a_wrong_command_would_be_found(text):
    assert list(mistakes(text))


@pytest.mark.slow
def test_messages_name_real_commands_and_flags():
    text = "\n".join(messages())
    assert len(COMMAND.findall(text)) > 3 and list(mistakes(text)) == []
    assert set(FLAG.findall(text)) - flags_of(get_command(app)) == set()


def test_the_manual_names_real_commands():
    text = "\n".join(path.read_text(encoding="utf-8") for path in MANUAL).replace("\\\n", "")
    code = "\n".join(re.findall(r"(?s)```sh\n.*?```", text) + re.findall(r"`lrrbayes .*?`", text))
    assert len(COMMAND.findall(code)) > 10 and list(mistakes(code)) == []


@pytest.mark.slow
def test_messages_name_real_functions_and_options():
    functions = set(re.findall(r"\blb\.(\w+)", "\n".join(messages())))
    assert functions and functions <= set(lb.__all__)
    options = set(re.findall(r"(\w+)=", " ".join(kind.next_step for kind in KINDS.values())))
    known = {*Options.names(), *options_of("gmm-smm"), *(f.name for f in fields(SamplerSettings))}
    assert options and options <= known
