"""Load and call the Python functions and classes that a scenario names."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, KilotwinError, nearest_match
from ..scenarios import Scenario
from ..support.cache import digest
from ..support.textfiles import read_python
from ..support.tracebacks import describe_exception
from .moved_modules import old_module_names


def call_user(function: Callable[..., Any], *arguments: Any, what: str) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        raise KilotwinError(f"{what} raised {describe_exception(error)}") from error


@contextmanager
def _importing_beside(file: Path) -> Iterator[None]:
    """Let a file import its neighbours, and forget them, as another folder may use their names."""
    folder, known = str(file.parent), set(sys.modules)
    if folder in sys.path:
        yield
        return
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        sys.path_importer_cache.pop(folder, None)
        for name in set(sys.modules) - known:
            top = name.partition(".")[0]
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            is_beside = origin == Path(folder, f"{top}.py") or Path(folder, top) in origin.parents
            if is_beside and top not in known:
                del sys.modules[name]


def _import_file(file: Path) -> ModuleType:
    """Run a file as a module: anew each time, so that no run sees the globals of an earlier one."""
    source = read_python(file)
    name = f"{file.stem}_{digest(str(file), source)[:12]}"
    module = sys.modules[name] = ModuleType(name)  # dataclasses look for their module there
    module.__file__ = str(file)
    with _importing_beside(file), old_module_names():
        exec(compile(source, file, "exec"), vars(module))
    return module


def load_object(reference: Any, scenario: Scenario, key: str) -> Any:
    """Return what "file.py:name" or "module:name" stands for, and anything else as it is."""
    if not isinstance(reference, str):
        return reference
    origin, _, name = reference.rpartition(":")
    try:
        is_file = origin.lower().endswith(".py")
        module = _import_file(Path(origin)) if is_file else importlib.import_module(origin)
    except Exception as error:
        cause = f"{origin} cannot be imported ({describe_exception(error)})"
        raise InputError(cause, file=scenario.source, key=key) from error
    found = getattr(module, name, None)
    if not callable(found):
        fix = nearest_match(name, (known for known in vars(module) if not known.startswith("_")))
        cause = f"{origin} has no function or class named '{name}'"
        raise InputError(cause, file=scenario.source, key=key, fix=fix)
    return found
