"""Runs every example in the manual, each page in an empty folder."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:^<!-- (file|not run): ([^\n]*) -->\n+)?^```(\S*)[^\n]*\n(.*?)^```$", re.M | re.S
)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        it for it in blocks if it[0] == "file" or (not it[0] and it[2] in ("python", "console"))
    ]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page)]


@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, fresh_registry):
    namespace = {"__name__": "__main__"}
    for marker, name, language, code in examples(page):
        if marker == "file":
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for command in re.findall(r"^\$ sbrp (.*)", code.replace("\\\n", ""), re.M):
                done = cli(command)
                assert done.code == 0, f"sbrp {command}\n{done.err}"
