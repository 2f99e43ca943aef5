"""Runs what the README and the manual show.

A `pi`, `prism` or `pepa` block that opens with a file's name in a comment is that file. In a `console` block, each line
below a command must be printed; a final `...` stands for the rest of its line.
"""

import re
import shlex
import shutil

import pytest

from support import EXAMPLES, ROOT, mpeg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"(?m)^```(console|python)", page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_the_commands_of_a_page(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    ran = 0
    for kind, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8")):
        if kind in ("pi", "prism", "pepa") and (name := re.match(r"(?:#|//) (\w+\.\w+)\n", block)):
            (tmp_path / name[1]).write_text(block, encoding="utf-8")
        elif kind == "python":
            exec(block, {})
            ran += 1
        elif kind == "console":
            for command, *shown in map(str.splitlines, re.split(r"(?m)^\$ mpeg ", block)[1:]):
                result = mpeg(*shlex.split(command))
                for line in shown:
                    pattern = re.escape(line.removesuffix("...")) + ".*" * line.endswith("...")
                    assert re.search(f"(?m)^{pattern}$", result.output), result.output
                assert bool(result.exit_code) == any(re.search("^error:|is false", line) for line in shown)
                ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([\w./-]+\.\w+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
