"""Everything that the README, the docs and the examples tell a user to run, runs."""

import ast
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

import skel

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_code_prints_what_the_page_shows(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out.split()
    shown = " ".join(blocks(page, "text")).split()
    assert len(printed) == len(shown)
    for ours, theirs in zip(printed, shown, strict=True):
        if ours != theirs:  # the last digit may differ between machines
            ours, theirs = (float(word.strip("[](),")) for word in (ours, theirs))
            assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in skel.__all__ + skel.datasets.__all__ if name not in page] == []


def test_the_sites_contents_list_every_page():
    tables = "".join(blocks(ROOT / "docs" / "index.md", r"\{toctree\}"))
    listed = {line for line in tables.splitlines() if re.fullmatch(r"[\w-]+", line)}
    assert listed == {page.stem for page in PAGES} - {"README", "index"}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda p: p.name)
def test_an_example_has_the_title_that_the_gallery_needs(script):
    title, underline = ast.get_docstring(ast.parse(script.read_text("utf-8"))).splitlines()[:2]
    assert re.fullmatch("=+", underline) and len(underline) >= len(title)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda p: p.name)
def test_examples(script, capsys):
    runpy.run_path(str(script))
    printed = capsys.readouterr().out
    assert "95% lower" in printed and "nan" not in printed
    assert pyplot.get_fignums()


def test_the_command_shows_three_bartlett_corrected_fits(capsys):
    runpy.run_module("skel", run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.count("calibration = bartlett") == 3
    slopes = [float(line.split()[1]) for line in printed.splitlines() if line.startswith("income")]
    assert slopes == pytest.approx([0.40, 0.56, 0.69], abs=0.02)
