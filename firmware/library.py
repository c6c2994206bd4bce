"""Which source files are kilolib's or avr-libc's, and so not the user's own."""

from pathlib import Path, PureWindowsPath

LIBRARY_FOLDER = Path(__file__).resolve().parent / "kilolib"
ORIGINAL_KILOLIB_SOURCES = ("kilolib.c", "message_crc.c", "message_send.S")
_LIBRARY_FILES = (*ORIGINAL_KILOLIB_SOURCES, "debug.h")


def is_library_file(file: str) -> bool:
    """Judge a path from debug information, which may have been written on another machine."""
    path = PureWindowsPath(file)  # takes both kinds of slash
    is_header = "/avr/include/" in path.as_posix() or path.parent == PureWindowsPath(LIBRARY_FOLDER)
    return is_header or path.name in _LIBRARY_FILES or path.suffix == ".S"
