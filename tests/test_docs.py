"""Runs every example in the manual, each page in an empty folder, and checks what it prints.

The numbers in a comment after `print(...)` must be printed there, in that order and to the digits
shown. So must the lines that follow a command, in which `...` stands for any text.
"""

import ast
import io
import re
import runpy
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from sbrp_core._plugins.bibliography import bibliography, in_full
from sbrp_core._plugins.registry import BASES, registry

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:^<!-- (file|not run): ([^\n]*) -->\n+)?^```(\S*)[^\n]*\n(.*?)^```$", re.M | re.S
)
NUMBER = re.compile(r"(?<![\w.])(?<!\w-)-?\d+(?:\.\d*)?(?:e[-+]?\d+)?(?!\w)")


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        block
        for block in blocks
        if block[0] == "file" or (not block[0] and block[2] in ("python", "console"))
    ]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page)]


def states(comment, printed):
    """Whether the comment's numbers are among those printed, each rounded to its last digit."""
    values = (float(text) for text in NUMBER.findall(printed))
    for text in NUMBER.findall(comment.replace("−", "-")):
        # A little over a half, for a value on the edge that another processor rounds the other way.
        margin = 0.55 * 10.0 ** Decimal(text).as_tuple().exponent
        if not any(abs(value - float(text)) <= margin for value in values):
            return False
    return True


def run_python(code, name, namespace):
    printed = {}

    def record(*values, **options):
        caller = sys._getframe(1)
        if caller.f_code.co_filename == name:
            print(*values, **options | {"file": printed.setdefault(caller.f_lineno, io.StringIO())})

    namespace["print"] = record
    exec(compile(code, name, "exec"), namespace)
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "print":
            line = code.splitlines()[node.end_lineno - 1]
            text = printed.get(node.lineno, io.StringIO()).getvalue()
            assert states(line.partition("  # ")[2], text), f"{line}\nprinted {text}"


def run_commands(code, cli):
    for command, shown in re.findall(r"^\$ sbrp (.*)((?:\n[^$\n].*|\n)*)", code, re.M):
        done = cli(command)
        assert done.code == 0, f"sbrp {command}\n{done.err}"
        lines = [" ".join(line.split()) for line in (done.out + done.err).splitlines()]
        for line in filter(str.strip, shown.splitlines()):
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
            assert any(re.fullmatch(pattern, output) for output in lines), (
                f"{line}\nis not in\n{done.out}"
            )


@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, fresh_registry):
    if page.stem == "super-droplets":
        pytest.importorskip("sbrp_sdm")
    namespace = {"__name__": "__main__"}
    for index, (marker, name, language, code) in enumerate(examples(page)):
        if marker == "file":
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            run_python(code, f"{page.name}, example {index + 1}", namespace)
        else:
            run_commands(code.replace("\\\n", ""), cli)


def test_a_wrong_number_in_an_example_is_noticed(cli):
    run_python("print(1812.14, 2.6267e-10)  # t10 is 1812 s; 2.63e-10 m3/s", "right", {})
    for comment in ("1813", "1812.2", "2.64e-10", "2.63e-10 and 1812"):
        with pytest.raises(AssertionError, match="printed"):
            run_python(f"print(\n1812.14, 2.6267e-10\n)  # {comment}", "wrong", {})
    run_commands("$ sbrp --version\nsbrp ...\n", cli)
    with pytest.raises(AssertionError, match="is not in"):
        run_commands("$ sbrp --version\nsbrp 99\n", cli)


def test_the_command_reference_has_the_flags_that_the_help_shows(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    reference = runpy.run_path(ROOT / "docs/_commands.py")["reference"]()
    sections = dict(part.split("\n", 1) for part in reference.split("## sbrp ")[1:])
    assert set(sections) == set(registry.entries("command"))
    for name, section in sections.items():
        flags = set(re.findall(r"--[a-z-]+", cli(f"{name} --help").out)) - {"--help"}
        assert flags <= set(re.findall(r"--[a-z-]+", section))


def test_every_plugins_papers_are_in_the_bibliography(cli):
    cited = [
        line
        for kind in BASES
        for entry in registry.entries(kind).values()
        if entry.origin and isinstance(entry.target.reference, str)
        for line in entry.target.reference.splitlines()
    ]
    assert [
        line for line in cited if in_full(line.replace(" and ", " & ")) not in bibliography()
    ] == []
    assert "doi:10.1175/1520-0469(1976)033<0851:TVASOC>2.0.CO;2" in cli("run --cite").out
    for own in ("Beard (1976), another paper", "B"):
        assert in_full(own) == own
