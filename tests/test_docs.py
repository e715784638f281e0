"""The manual runs, and the package keeps the shape that it describes."""

import ast
import re
from pathlib import Path

import pytest

import heatwalk as hw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = "README", "guide", "recipes", "cad", "exit-times"
LAYERS = [
    "support",
    "data",
    "geometry",
    "physics",
    "engine",
    "surrogate",
    "stats",
    "functionals",
    "work",
    "estimate",
    "analysis",
    "paper",
]


def blocks(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.filterwarnings("ignore:the spread is unknown")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if blocks(page)
    ],
    ids=lambda page: page.name,
)
def test_code_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page)), page.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out or list(tmp_path.iterdir())


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r'(?:\]\(|src=")([\w./-]+)', page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_public_name_is_described():
    listed = set(re.findall(r"\w+", (ROOT / "docs/interface.md").read_text("utf-8")))
    for module in (hw, hw.analysis, hw.paper):
        assert set(module.__all__) <= listed
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_imports_run_one_way():
    upward = set()
    for path in (ROOT / "heatwalk").rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if layer in LAYERS else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("heatwalk"):
                target = [*node.module.split("."), node.names[0].name][1]
                if LAYERS.index(target) > LAYERS.index(layer):
                    upward.add(node.names[0].name)
    assert upward == {
        f"plot_{each}"
        for each in ("domain", "domain3d", "problem", "problem3d", "solution", "preview")
    } | {"save_preview"}


def test_no_module_reaches_into_the_underscores_of_another():
    for path in (ROOT / "heatwalk").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        stored = [n for n in nodes if isinstance(getattr(n, "ctx", None), ast.Store)]
        own = {getattr(n, "attr", None) or getattr(n, "id", None) for n in stored}
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        used = {n.attr for n in nodes if isinstance(n, ast.Attribute)} - own
        used |= {n.name for n in nodes if isinstance(n, ast.alias)}
        # These two are public parts of every named tuple.
        foreign = {name for name in used if re.match("_[^_]", name)} - {"_replace", "_fields"}
        assert not foreign, path
