"""Find a font that has the letters of a text."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any


@cache
def own_font(face: str) -> Path:
    # matplotlib ships DejaVu, so text looks the same everywhere. Importing it would be slow.
    spec = find_spec("matplotlib")
    package = Path(spec.origin if spec and spec.origin else "").parent
    return package / "mpl-data" / "fonts" / "ttf" / f"DejaVu{face}.ttf"


def font_for(text: str, face: str) -> Path:
    """Return DejaVu, or for a script that it lacks the system's font that has most of the text."""
    # These blocks hold the Latin letters, and the signs that the window itself uses.
    letters = frozenset(c for c in text if not (c < "\u0180" or "\u2010" <= c < "\u2600"))
    return _covering(letters, face) if letters else own_font(face)


@lru_cache(maxsize=1024)
def _covering(letters: frozenset[str], face: str) -> Path:
    best, most = own_font(face), -1
    for file in _candidates(face):
        with suppress(RuntimeError, OSError, ValueError):
            font = _opened(file)
            if (
                font.scalable
                and (count := sum(bool(font.get_char_index(ord(c))) for c in letters)) > most
            ):
                best, most = file, count
        if most == len(letters):
            break
    return best


def _candidates(face: str) -> Iterator[Path]:
    yield from (own_font(face), own_font("Sans"))
    yield from _system_fonts()


@cache
def _system_fonts() -> list[Path]:
    from matplotlib.font_manager import findSystemFonts

    def is_styled(file: Path) -> tuple[bool, str]:
        return any(
            word in file.name.lower() for word in ("bold", "italic", "serif", "light")
        ), file.name

    return sorted(map(Path, findSystemFonts()), key=is_styled)


@lru_cache(maxsize=32)
def _opened(file: Path) -> Any:
    from matplotlib.ft2font import FT2Font

    return FT2Font(str(file))
