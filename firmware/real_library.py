"""A user's copy of a real library: the original kilolib, or the Kilogrid's source tree."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .library import ORIGINAL_KILOLIB_SOURCES

_FORK_FOLDERS = ("kilolib_v2", "kilolib")
_SHARED, _WITH_ROBOTS = "communication", "communication/module_kilobot"
_WITH_DISPATCHER = "communication/dispatcher_module"
# As in that tree's Makefiles.
_GRID_FLAGS = ("-O1", "-std=gnu99", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")


@dataclass(frozen=True)
class RealLibrary:
    folder: Path
    sources: tuple[Path, ...]
    include_dirs: tuple[Path, ...]
    flags: tuple[str, ...] = ()
    is_archive: bool = False
    """Whether only those of the sources are linked that the program needs."""


def real_library(folder: Path, *, for_module: bool) -> RealLibrary:
    if tree := grid_tree(folder):
        return _grid_library(tree, for_module)
    if for_module:
        cause = "this is not the Kilogrid's source tree, which module firmware needs"
        fix = f"Give the folder that holds module/ and {_SHARED}/, or leave kilolib out."
        raise InputError(cause, file=folder, fix=fix)
    if missing := [name for name in ORIGINAL_KILOLIB_SOURCES if not (folder / name).is_file()]:
        raise InputError(
            f"this is not the original kilolib: it lacks {', '.join(missing)}",
            file=folder,
            fix=(
                "Give the folder of a copy of https://github.com/acornejo/kilolib, or that of the "
                f"Kilogrid's fork with {_SHARED}/ beside it."
            ),
        )
    return RealLibrary(folder, tuple(folder / n for n in ORIGINAL_KILOLIB_SOURCES), (folder,))


def grid_tree(folder: Path) -> Path | None:
    """Return the Kilogrid's `src`, given that, a library in it, or its repository."""
    nearby = [folder, folder / "src", folder / "kilogrid_software" / "src"]
    if folder.name in (*_FORK_FOLDERS, "module"):
        nearby.append(folder.parent)
    return next((tree for tree in nearby if (tree / _WITH_ROBOTS).is_dir()), None)


def _grid_library(tree: Path, for_module: bool) -> RealLibrary:
    wanted = ("module",) if for_module else _FORK_FOLDERS
    core = next((tree / name for name in wanted if (tree / name).is_dir()), None)
    if core is None:
        raise InputError(f"this Kilogrid tree has no folder {' or '.join(wanted)}", file=tree)
    compiled = [core, tree / _WITH_ROBOTS, tree / (_WITH_DISPATCHER if for_module else "kilob")]
    sources = [file for folder in compiled for file in sorted(folder.glob("*.[cS]"))]
    return RealLibrary(
        core,
        tuple(file for file in sources if file.name != "bootldr.c"),
        tuple(dict.fromkeys([*compiled, tree / _SHARED, tree / "kilob"])),
        _GRID_FLAGS,
        is_archive=True,
    )
