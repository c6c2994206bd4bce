"""Let stored Python code find Kilotwin's classes under the module names that it was stored with.

A batch pickles controllers and measures, and a pickle names the module of each class that it
refers to. Whoever moves a module that a public class or its members live in adds a row here.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_SCHEMA = "expect fields geometry measures overhead poses shapes swarm sweep well_mixed world"
# Below `kilotwin`. The longest old name that fits counts, and a folder takes its modules along.
_NEW_NAMES = {
    "agents.controller": "agents.python.controller",
    "analysis.validation": "validation",
    "simulator.batch": "batches",
    "simulator.results": "runs",
    "simulator.viewer": "viewer",
    **{f"scenarios.{name}": f"scenarios.schema.{name}" for name in _SCHEMA.split()},
    **{
        f"scenarios.{name}": f"scenarios.loading.{name}"
        for name in ("catalogue", "loader", "new", "scenario")
    },
}


def _new_name(name: str) -> str | None:
    for old in sorted(_NEW_NAMES, key=len, reverse=True):
        if f"{name}.".startswith(f"kilotwin.{old}."):
            return name.replace(old, _NEW_NAMES[old], 1)
    return None


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands out whatever stands under the name once this returns.
        sys.modules[module.__name__] = import_module(str(_new_name(module.__name__)))


@contextmanager
def old_module_names() -> Iterator[None]:
    """Within this block, importing a module by an earlier name gives today's."""
    forwarder = _Forwarder()
    sys.meta_path.insert(0, forwarder)
    try:
        yield
    finally:
        sys.meta_path.remove(forwarder)
