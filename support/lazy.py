"""Let a folder's public modules be used as its attributes, without loading them beforehand."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType


def submodules(package: str, *names: str) -> Callable[[str], ModuleType]:
    """Return a `__getattr__` for the package, which imports these modules on first use."""

    def load(name: str) -> ModuleType:
        if name not in names:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return import_module(f".{name}", package)

    return load
