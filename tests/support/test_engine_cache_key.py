"""Stale machine code must never run, and the parts of numba that the cache leans on must exist."""

import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching, codegen, compiler, lowering, typed_passes

import kilotwin
from kilotwin.support import jit, pipelines
from kilotwin.support.source_digest import digest_with_imports

ROOT = Path(kilotwin.__file__).parent
LIST_LOADED = """
import importlib.util, sys
folder = importlib.util.find_spec("{module}".rpartition(".")[0])
sys.modules[folder.name] = importlib.util.module_from_spec(folder)  # without its own imports
import {module} as compiled
print(compiled.__file__)
for name, module in sys.modules.items():
    if name.startswith("kilotwin.") and not module.__file__.endswith("__init__.py"):
        print(module.__file__)
"""
COMPILED_MODULES = [
    "kilotwin.simulator.core.step",
    "kilotwin.firmware.translation",
    "kilotwin.analysis.well_mixed.gillespie",
]


@pytest.mark.parametrize("module", COMPILED_MODULES)
def test_an_edit_to_any_module_that_python_loads_for_it_changes_the_key(module, tmp_path):
    program = LIST_LOADED.format(module=module)
    lines = subprocess.check_output([sys.executable, "-P", "-c", program], text=True).splitlines()
    start, *loaded = (tmp_path / Path(line).relative_to(ROOT) for line in lines)
    for file in [*ROOT.glob("*.py"), *ROOT.glob("[a-z]*/**/*.py")]:
        (copy := tmp_path / file.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    keys = {digest_with_imports(start, tmp_path)}
    # `import kilotwin` loads these two.
    edited = [file for file in loaded if file.name not in ("version.py", "lazy.py")]
    for file in edited:
        file.write_text(file.read_text(encoding="utf-8") + "\n# an edit\n", encoding="utf-8")
        keys.add(digest_with_imports(start, tmp_path))
    assert len(edited) > 3
    assert len(keys) == len(edited) + 1


@pytest.mark.parametrize(
    "statement",
    [
        "from ..parts.leaf import SIZE",
        "from ..parts import leaf",
        "from ..parts import (\n    other,  # (a remark)\n    leaf as renamed,\n)",
        "from kilotwin.parts.leaf import SIZE",
        "from kilotwin.parts import leaf",
        "import kilotwin.parts.leaf",
        "import os, kilotwin.parts.leaf as leaf",
        "from ..parts import SIZE",
        "from ..parts import *",
        "from kilotwin import SIZE",
        "import kilotwin",
        "def generate():\n    from ..parts.leaf import SIZE",
        "try:\n    pass\nexcept ImportError:\n    from ..parts.leaf import SIZE",
    ],
)
def test_every_form_of_import_counts(statement, tmp_path):
    files = {
        "__init__.py": "from .parts import SIZE",
        "parts/__init__.py": "from .leaf import SIZE",
        "parts/leaf.py": "SIZE = 1",
        "parts/other.py": "",
        "parts/unused.py": "",
        "core/step.py": statement,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    key = digest_with_imports(tmp_path / "core/step.py", tmp_path)
    (tmp_path / "parts/unused.py").write_text("SIZE = 2")
    assert digest_with_imports(tmp_path / "core/step.py", tmp_path) == key
    (tmp_path / "parts/leaf.py").write_text("SIZE = 2")
    assert digest_with_imports(tmp_path / "core/step.py", tmp_path) != key


LOWERING = pipelines._lowering_pass(("test",), is_wide=True)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (jit._DiskCache, caching.NullCache),
        (pipelines._PartLibrary, codegen.JITCodeLibrary),
        (pipelines._CodegenOfParts, codegen.JITCPUCodegen),
        (pipelines.part_compiler("test"), compiler.CompilerBase),
        (LOWERING.lowering_class, lowering.Lower),
        (LOWERING, typed_passes.NativeLowering),
    ],
    ids=lambda kind: kind.__name__,
)
def test_each_numba_hook_that_is_overridden_exists(ours, theirs):
    """An override of a method that numba has renamed would simply never be called."""
    own = {"_key", "_name"}
    hooks = {name for name in vars(ours) if not name.startswith(("__", "_abc"))} - own
    assert hooks
    for name in hooks:
        original, override = getattr(theirs, name), getattr(ours, name)
        if inspect.isfunction(override):
            arities = (len(inspect.signature(one).parameters) for one in (original, override))
            assert len(set(arities)) == 1, name


def test_a_dispatcher_keeps_its_cache_where_ours_is_put():
    import numba

    assert isinstance(numba.njit(lambda: 0)._cache, caching.NullCache)
    assert hasattr(compiler.CompileResult, "_rebuild")
    assert hasattr(compiler.CompileResult, "_reduce")
