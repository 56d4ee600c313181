"""Starting a command sooner: slow libraries are imported late, and then left in peace."""

import ast
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lazy_loader


def lazy_door(package: str, file: str) -> tuple[Any, Any, list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__` for the `__init__.py` at `file`.

    That file imports its names under `if TYPE_CHECKING:`, where readers and editors see them. Each
    is really imported when it is first used, so that `mvgcnn --help` does not wait for torch.
    """
    tree = ast.parse(Path(file).read_bytes())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    names_by_module = {}
    for node in block.body:
        if isinstance(node, ast.ImportFrom) and node.module:
            module = node.module.removeprefix(f"{package}.")
            names_by_module[module] = [alias.name for alias in node.names]
    return lazy_loader.attach(package, submod_attrs=names_by_module)


@contextmanager
def slow_imports() -> Iterator[None]:
    """Keep the garbage collector away from what is imported meanwhile, then and later.

    torch and the other libraries make a million objects that stay, and walking through them again
    and again takes a sixth of a short command's time.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield  # the garbage of earlier work, as of a sweep's last job, must not be kept for good
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
