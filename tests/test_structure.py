"""Rules for the source that `lint-imports` cannot state. They read it, and run none of it."""

import ast
import builtins
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes())
    for path in sorted(ROOT.glob("mvgcnn/**/*.py"))
}
PACKAGES = sorted({name.split("/")[1] for name in TREES if name.count("/") > 1})
MOST_POSITIONAL = 5
# These may stand inside `reading`: they refuse the file, or only pass a library's call on.
ALLOWED_IN_READING = {"InputError", "damaged_error", "check_version", "reading", "threaded_map"}


def nodes_in(package, kind):
    for name, tree in TREES.items():
        if name.startswith(f"mvgcnn/{package}/"):
            yield from ((name, node) for node in ast.walk(tree) if isinstance(node, kind))


def called_name(call):
    return getattr(call.func, "id", None)


def imported_files(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            stem = node.module.replace(".", "/")
            candidates = [f"{stem}.py", *(f"{stem}/{alias.name}.py" for alias in node.names)]
            yield from (name for name in candidates if name in TREES)


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions count too. Those through a door are left to `lint-imports`."""
    imports = {name: set(imported_files(tree)) for name, tree in TREES.items()}
    # The one exception within a package: a released convenience calls up from inside its method.
    imports["mvgcnn/explanation/explanation.py"].discard("mvgcnn/explanation/report.py")
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(TREES)


@pytest.mark.parametrize("package", PACKAGES)
def test_what_another_module_can_call_has_a_docstring(package):
    lacking = []
    for name, parent in nodes_in(package, ast.Module | ast.ClassDef):
        if getattr(parent, "name", "").startswith("_") or getattr(parent, "bases", None):
            continue  # a subclass's methods are described where they are first declared
        for node in parent.body:
            is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
            if is_definition and node.name[0] != "_" and not ast.get_docstring(node):
                lacking.append(f"{name}: {node.name}")
    assert lacking == []


@pytest.mark.parametrize("package", PACKAGES)
def test_many_arguments_are_keywords(package):
    too_many = []
    for name, function in nodes_in(package, ast.FunctionDef):
        decorators = " ".join(map(ast.unparse, function.decorator_list))
        is_compiled = re.search("kernel|intrinsic|jit", decorators)
        count = sum(argument.arg not in ("self", "cls") for argument in function.args.args)
        is_released = "Example:" in (ast.get_docstring(function) or "") or package == "cli"
        if count > MOST_POSITIONAL and not (is_compiled or is_released):
            too_many.append(f"{name}: {function.name}")
    for name, kind in nodes_in(package, ast.ClassDef):
        decorators = " ".join(map(ast.unparse, kind.decorator_list))
        count = sum(isinstance(node, ast.AnnAssign) for node in kind.body)
        is_positional = "dataclass" in decorators and "kw_only" not in decorators
        is_positional &= "KW_ONLY" not in ast.unparse(kind)
        is_released = "Example:" in (ast.get_docstring(kind) or "")
        if count > MOST_POSITIONAL and is_positional and not is_released:
            too_many.append(f"{name}: {kind.name}")
    assert too_many == []


@pytest.mark.parametrize("package", PACKAGES)
def test_no_function_of_ours_runs_where_errors_are_blamed_on_the_file(package):
    ours = {
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    ours -= {*ALLOWED_IN_READING, *dir(builtins)}
    inside = []
    for name, block in nodes_in(package, ast.With):
        if any(ast.unparse(item.context_expr).startswith("reading(") for item in block.items):
            calls = (node for node in ast.walk(block) if isinstance(node, ast.Call))
            inside += [f"{name}: {called_name(c)}" for c in calls if called_name(c) in ours]
    assert inside == []
