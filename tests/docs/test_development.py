"""What docs/development.md says of the source is so."""

import ast
import re

from helpers import ROOT

PACKAGE = ROOT / "dask_ccop"
PAGE = (ROOT / "docs/development.md").read_text()
NAMES = "development", "method", "blend", "vine-method", "constants"
PAGES = [ROOT / f"docs/{name}.md" for name in NAMES]
SOURCES = list(PACKAGE.rglob("*.py"))
KERNEL_DECORATORS = {"compiled", "compiled_across_modules", "fused", "inner"}


def test_the_paths_in_the_picture_and_the_pages_exist():
    paths = re.findall(r'class="path"[^>]*>([^<]+)', (ROOT / "docs/table-to-store.svg").read_text())
    assert len(paths) > 20
    for page in PAGES:
        paths += re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", page.read_text())
    places = PACKAGE, PACKAGE / "numerics", ROOT
    missing = {one for one in paths if not any((place / one).exists() for place in places)}
    assert missing <= {"site/"}  # which `make docs` builds


def test_the_page_lists_every_package():
    table = PAGE.partition("## Where a change belongs")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", table)))
    assert set(listed) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def test_every_kernel_has_a_docstring():
    kernels = [
        node
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef)
        and KERNEL_DECORATORS & set(map(ast.unparse, node.decorator_list))
    ]
    assert kernels
    assert not [node.name for node in kernels if not ast.get_docstring(node)]


def test_the_bibliography_has_what_is_cited_and_nothing_else():
    bibliography = (ROOT / "docs/bibliography.md").read_text()
    entries = re.findall(r"(?m)^- \*\*(.+?)\.\*\*", bibliography)
    sources = [*(PACKAGE / "numerics").rglob("*.py"), *(PACKAGE / "model").rglob("*.py")]
    sources += PAGES
    text = " ".join(" ".join(path.read_text().replace("#", " ").split()) for path in sources)
    assert not [entry for entry in entries if entry not in text]
    cited = re.findall(r"\w+ \((?:\d{4}|n\.d\.)\)", text)
    assert not [one for one in cited if one not in " ".join(bibliography.split())]


def test_only_compat_names_a_release():
    release = re.compile(r"(?i)(version|release) 0\.\d|\b0\.\d\.0\b")
    naming = {
        path.relative_to(PACKAGE).parts[0] for path in SOURCES if release.search(path.read_text())
    }
    assert naming == {"compat", "_version.py"}
