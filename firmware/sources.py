"""The user's source files: finding the headers they include, and making them fit to compile."""

import codecs
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from ..support.textfiles import decode, nearest_file

MOST_FILE_BYTES = 32 * 2**20
_INCLUDE = re.compile(rb'(?:^|\r)[ \t]*#[ \t]*include[ \t]*(["<])([^">\r\n\0]+)', re.MULTILINE)
_DOS_END_OF_FILE = b"\x1a"


def absolute(path: str | os.PathLike[str]) -> Path:
    """Make a path absolute and free of `..`, but keep the name that a link gives the file."""
    path = Path(path).expanduser()
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def read_input(path: Path) -> bytes:
    """Read a file that the user named, or say why it cannot be read."""
    try:
        if path.is_dir():
            raise InputError("this is a folder", file=path, fix="Name the .c files in it.")
        if path.stat().st_size > MOST_FILE_BYTES or not path.is_file():
            raise InputError(f"not a file of at most {MOST_FILE_BYTES >> 20} MB", file=path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", file=path, fix=nearest_file(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None


def compilable(content: bytes, file: Path) -> bytes:
    """Return a source as gcc can take it.

    8-bit text stays as it is, whatever its code page, so that strings keep the bytes which the
    user's own Makefile would give them. gcc copes with a UTF-8 mark and any line ending itself.
    """
    if b"\0" in content or content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = decode(content, file).encode()
    return content.rstrip(_DOS_END_OF_FILE)


class SourceTree:
    """Some sources, and the headers that their #include lines can reach in the user's folders."""

    def __init__(self, sources: Sequence[Path], include_dirs: Sequence[Path]) -> None:
        self.contents: dict[Path, bytes] = {}
        """Each file as it was on disk before the compiler ran."""
        self.absent: set[Path] = set()
        """Places where a new file would be included in place of the one that is now."""
        self._compilable: dict[Path, bytes] = {}
        waiting = list(sources)
        while waiting:
            file = waiting.pop(0)
            if file not in self.contents:
                self.contents[file] = read_input(file)
                self._compilable[file] = compilable(self.contents[file], file)
                waiting.extend(self._included_by(file, include_dirs))

    def _included_by(self, file: Path, include_dirs: Sequence[Path]) -> Iterable[Path]:
        text = self._compilable[file].removeprefix(codecs.BOM_UTF8)
        for opening, name in _INCLUDE.findall(text):
            for folder in [file.parent, *include_dirs] if opening == b'"' else include_dirs:
                candidate = folder / name.decode(errors="replace")
                if os.path.isfile(candidate):  # noqa: PTH113 (Path raises on overlong names)
                    yield absolute(candidate)
                    break
                self.absent.add(candidate)

    @property
    def needs_copies(self) -> bool:
        """Whether gcc cannot read one of the files as it stands."""
        return self._compilable != self.contents

    def write_copies(self, root: Path) -> dict[Path, Path]:
        """Write a readable copy of every file below `root`, and map the copies to the originals."""
        originals = {}

        def redirect(include: re.Match[bytes]) -> bytes:
            named = Path(include[2].decode(errors="replace"))
            if named.is_absolute() and (header := absolute(named)) in self.contents:
                return include[0].removesuffix(include[2]) + os.fsencode(mirrored(header, root))
            return include[0]

        for file, text in self._compilable.items():
            copy = mirrored(file, root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            # Messages and debug information then name the original.
            quoted = os.fsencode(file).replace(b"\\", b"\\\\").replace(b'"', b'\\"')
            body = _INCLUDE.sub(redirect, text.removeprefix(codecs.BOM_UTF8))
            copy.write_bytes(b'#line 1 "%b"\n%b' % (quoted, body))
            originals[absolute(copy)] = file
        return originals


def mirrored(path: Path, root: Path) -> Path:
    """Place an absolute path below `root`, so that relative includes between copies still work."""
    return root / re.sub(r"\W", "", path.drive) / path.relative_to(path.anchor)


def read_dependencies(rule: bytes) -> list[str]:
    """Return the files in a Makefile rule that gcc wrote for a target without a colon in it."""
    text = re.sub(r"\\\r?\n", " ", os.fsdecode(rule)).partition(":")[2]
    names = re.findall(r"(?:\\[ \t]|[^ \t\r\n])+", text)
    return [re.sub(r"\\([ \t#])", r"\1", name).replace("$$", "$") for name in names]
