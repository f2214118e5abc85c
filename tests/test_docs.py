"""The README, the manual and the examples run, and print what they show."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skspatialassoc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # From within rioxarray.
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```python" in p.read_text("utf-8")],
    ids=lambda p: p.name,
)
def test_code_blocks_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name
)
def test_examples_run_and_report(script, request, monkeypatch, capsys, tmp_path):
    if "murray" in script.name:
        request.getfixturevalue("murray")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    runpy.run_path(str(script))
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    assert capsys.readouterr().out


def test_relative_links_lead_to_files():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_every_measured_table_is_filled_in():
    marked = re.compile(r"<!-- ([\w-]+) -->(.*?)<!-- /\1 -->", re.DOTALL)
    tables = [
        found
        for page in [*PAGES, *(ROOT / "benchmarks" / "results").glob("*.md")]
        for found in marked.findall(page.read_text("utf-8"))
    ]
    assert tables
    assert [name for name, text in tables if not text.strip()] == []


def test_every_public_name_is_in_the_api_page_and_has_an_example():
    listed = (ROOT / "docs" / "api.md").read_text("utf-8").split()
    for name in skspatialassoc.__all__:
        member = getattr(skspatialassoc, name)
        inner = {
            f"{name}.{n}": getattr(member, n) for n in getattr(member, "__all__", [])
        }
        for path, public in (inner or {name: member}).items():
            assert path in listed
            assert ">>>" in public.__doc__
            methods = [getattr(public, n, None) for n in dir(public) if n[0] != "_"]
            for text in [
                public.__doc__,
                *(m.__doc__ or "" for m in methods if callable(m)),
            ]:
                assert not re.search(r"^ *\$\w+|%s", text, re.MULTILINE)
