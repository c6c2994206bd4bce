"""Pack a user's Python classes and functions to be run elsewhere, and notice when they change."""

import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ..errors import InputError
from ..scenarios import Scenario
from ..scenarios.schema.sweep import storable
from ..support.cache import digest
from .inputs import Inputs, names_python_file, python_code

_STORED = '''"""{name}, as it was when it ran."""

import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("only Python {version[0]}.{version[1]}, which stored this code, can run it")

stored = pickle.loads({pickled!r})
'''


def pack_python(scenario: Scenario, inputs: Inputs) -> dict[str, str]:
    """Add a scenario's controllers and overhead function to `inputs`, and return their digests."""
    digests = {}
    for key, code in python_code(scenario).items():
        inputs.places[key], digests[key] = pack_code(code, inputs)
    return digests


def refuse_lost_code(scenario: Scenario, folder: Path) -> None:
    """A name from a script or a notebook may by now stand for other code than the run had."""
    for key, code in python_code(scenario).items():
        if (
            isinstance(code, str)
            and re.search(r"^__main__:|[<(]", code)
            and not names_python_file(code)
        ):
            raise InputError(
                f"the run could not store {code}, so it cannot be repeated as it was",
                file=folder,
                key=key,
                fix=f"Give the code again, as in overrides={{'{key}': ...}}.",
            )


def pack_code(code: Any, inputs: Inputs) -> tuple[str, str]:
    """Add a class or function, or its name, to `inputs`. Return its new name, and a digest."""
    if isinstance(code, str):
        reference = _own_file(code)
        place = inputs.add_python(reference) if names_python_file(reference) else code
        return place, digest(place)
    source = _STORED.format(
        name=re.sub(r"[^\w.:<>]", " ", storable(code)).strip(),
        version=sys.version_info[:2],
        pickled=pickle_by_value(code),
    )
    return f"{inputs.add({'stored.py': source.encode()})}:stored", digest(*_traits(code, set()))


def pickle_by_value(code: Any) -> bytes:
    """Pickle with the code itself inside, except for that of installed packages."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if _is_own(module) and module.__name__ == name and name not in registered
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(code))
    except Exception as error:
        raise InputError(
            f"{storable(code)} cannot be packed ({error})",
            fix="Let it open files and make locks itself, rather than use ones that exist already.",
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def importing_from(folders: Iterable[Path]) -> Iterator[None]:
    """Let a user's files import their neighbours."""
    before = list(sys.path)
    sys.path[:0] = map(str, folders)
    try:
        yield
    finally:
        sys.path[:] = before


def _own_file(reference: str) -> str:
    """Turn "module:Name" into "file.py:Name" if that is a plain module of the user's."""
    module, _, name = reference.rpartition(":")
    spec = PathFinder.find_spec(module) if module.isidentifier() else None
    if spec and spec.origin and spec.submodule_search_locations is None:
        return f"{Path(spec.origin).absolute()}:{name}" if _is_own_file(spec.origin) else reference
    return reference


def _is_own(module: object) -> bool:
    if not isinstance(module, ModuleType) or module.__name__.partition(".")[0] == "kilotwin":
        return False
    return _is_own_file(str(vars(module).get("__file__")))


def _is_own_file(file: str) -> bool:
    return file.endswith(".py") and not file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    return (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def _is_installed(code: Any) -> bool:
    module = sys.modules.get(code.__module__)
    return code.__module__ != "__main__" and module is not None and not _is_own(module)


def _traits(value: Any, path: set[int]) -> Iterator[str]:
    """Describe an object in a way that, unlike its pickle, is the same in every process."""
    yield type(value).__name__
    if value is None or isinstance(value, int | float | complex | str | bytes | range):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield digest(value.tobytes(), repr((value.dtype, value.shape)))
    elif isinstance(value, set | frozenset):
        yield from sorted(digest(*_traits(item, path)) for item in value)
    elif id(value) not in path:
        path.add(id(value))
        for part in _parts(value):
            yield from _traits(part, path)
        path.remove(id(value))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType):
        return [Path(str(value.__file__)).read_bytes() if _is_own(value) else value.__name__]
    if isinstance(value, FunctionType | type) and _is_installed(value):
        closure = getattr(value, "__closure__", None) or ()
        return [value.__module__, value.__qualname__, *(cell.cell_contents for cell in closure)]
    if isinstance(value, FunctionType):
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    if isinstance(value, type):
        # Python's own bookkeeping, such as line numbers, decides nothing.
        members = vars(value).items()
        kept = [(n, m) for n, m in members if callable(m) or not n.startswith(("__", "_abc_"))]
        return [value.__bases__, kept]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "py_func"):  # A numba function.
        return [value.py_func]
    try:
        reduced = value.__reduce_ex__(4)
    except TypeError:
        return []
    return [reduced] if isinstance(reduced, str) else [*reduced[:3], *map(_listed, reduced[3:5])]


def _listed(items: Iterator[Any] | None) -> list[Any]:
    return list(items or ())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
