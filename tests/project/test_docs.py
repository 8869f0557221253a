"""The manual's examples run, in order, as a reader would run them."""

import inspect
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import mcbe
from mcbe._cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]
BLOCK = re.compile(
    r'^```(python|sh|toml|csv|text)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL
)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[0] != "text" or block[1]]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "z_pions.csv.xz", tmp_path / "docs")
    names, printed = {}, ""
    for language, title, code in blocks(page):
        if title:
            (tmp_path / title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        commands = code.replace("\\\n", " ") if language == "sh" else ""
        for line in re.findall(r"^mcbe (.*)", commands, re.MULTILINE):
            result = CliRunner().invoke(
                main, shlex.split(line, comments=True), catch_exceptions=False
            )
            assert result.exit_code == 0, result.output
            printed += result.output
    printed += capsys.readouterr().out
    assert printed and "UNRELIABLE" not in printed
    if page.name == "own_estimators.md":
        data = names["data"]
        assert "godsil-gutman" in data.estimator and (abs(data.bias) < 5 * data.bias_error).all()
    if page.name == "tutorial.md":
        quoted = re.findall(r"^(?:events:|λ =).*", page.read_text(encoding="utf-8"), re.MULTILINE)
        assert len(quoted) == 3 and all(line in printed for line in quoted)


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("[fp]*/README.md")], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_no_example_is_stopped_by_the_output_of_another():
    """A reader runs them all in one folder, and no command replaces a file."""
    text = "".join(code for page in PAGES for *_, code in blocks(page))
    names = re.findall(r'(?:(?:-o|--plot|--csv|--save[-a-z]*) |savefig\(")(\w+\.[.\w]+)', text)
    assert len(names) > 15 and len(set(names)) == len(names)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\.\. auto\w+:: (?:mcbe\.)?(\w+)", text)
    assert set(listed) == set(mcbe.__all__)
    assert set(re.findall(r":: mcbe\.estimators\.(\w+)", text)) == set(mcbe.estimators.__all__)
    commands = (ROOT / "docs" / "commands.rst").read_text(encoding="utf-8")
    assert set(commands.partition(":commands:")[2].replace(",", "").split()) == set(main.commands)


@pytest.mark.parametrize("command", main.commands.values(), ids=list(main.commands))
def test_every_option_is_explained(command):
    """By a sentence, and not by its default or its unit alone."""
    options = [option for option in command.params if option.param_type_name == "option"]
    terse = [o.name for o in options if len((o.help or "").partition("[default")[0].split()) < 6]
    assert options and not terse


@pytest.mark.parametrize(
    "function",
    [thing for name in mcbe.__all__ if inspect.isfunction(thing := getattr(mcbe, name))],
    ids=lambda function: function.__name__,
)
def test_every_argument_is_explained(function):
    """Or the docstring says that it is another function's, which explains it."""

    def listed(function):
        lines = inspect.getdoc(function).partition("Parameters\n")[2].partition("Returns\n")[0]
        names = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^\w.*", lines))))
        other = re.search(r"arguments[^.]+those\s+of\s+`(\w+)`", function.__doc__)
        return names | (listed(getattr(mcbe, other[1])) if other else set())

    assert set(inspect.signature(function).parameters) - listed(function) == set()
