"""Name cached machine code after all the Python source that went into it.

Imports are read from the syntax tree, wherever they stand in a file. So the digest may depend on
a module that compiled code never uses, which costs a recompile, but it cannot miss one.
"""

import ast
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from .cache import cached, digest

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[1]


@cache
def source_digest(file: str) -> str:
    """Digest a module and the Kilotwin modules that it imports, at any depth."""
    return digest_with_imports(Path(file), _ROOT)


def digest_with_imports(file: Path, root: Path) -> str:
    """`source_digest`, of the files as they are now. `root` is the package's folder."""
    files: set[Path] = set()
    waiting = {file}
    while waiting:
        files |= waiting
        waiting = {found for one in waiting for found in _imported_files(one, root)} - files
    return digest(*(path.read_bytes() for path in sorted(files)))


def _imported_files(file: Path, root: Path) -> Iterator[Path]:
    find = cache(_module_file)  # A statement imports many names from one module.
    for level, module, name in _imports(file.read_bytes()):
        parts = module.split(".") if module else []
        if level:
            base = file.parents[level - 1].joinpath(*parts)
        elif parts[0] == _PACKAGE:
            base = root.joinpath(*parts[1:])
        else:
            continue
        # A name is a module of its own, or else comes from `base`, which may only hand it on.
        found = find(base)
        is_module = found and found.name != "__init__.py"
        if found := (name and not is_module and find(base / name)) or found:
            yield found


def _module_file(path: Path) -> Path | None:
    return next(filter(Path.is_file, (path / "__init__.py", Path(f"{path}.py"))), None)


@cache
def _imports(source: bytes) -> list[tuple[int, str, str]]:
    """Parsing all of the engine would add a tenth of a second to every start."""
    key = digest(source, Path(__file__).read_bytes())
    return list(json.loads(cached("imports", key, lambda: json.dumps(_parse(source)).encode())))


def _parse(source: bytes) -> list[tuple[int, str, str]]:
    """Return the leading dots, the module and the name of each import."""
    found = []
    statements: list[ast.AST] = [ast.parse(source)]
    for node in statements:  # The list grows. Expressions hold no imports, and are most of a tree.
        if isinstance(node, ast.ImportFrom):
            found += [(node.level, node.module or "", alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [(0, alias.name, "") for alias in node.names]
        statements += (
            part for part in ast.iter_child_nodes(node) if not isinstance(part, ast.expr)
        )
    return found
