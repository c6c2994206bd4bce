"""Advice for the build errors whose usual cure, another file or folder, cannot help."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..support.c_source import code_of
from .diagnostics import BuildError

_SIMULATOR_ONLY = "Put the code that needs it under #ifdef SIMULATOR, which is not defined here."
_PC_HEADERS = re.compile(
    r"(?:jansson|pthread|unistd|dirent|dlfcn|execinfo|termios|windows|conio|omp|SDL\w*)\.h"
    r"|(?:sys|gsl|SDL2?|argos3|boost|GL|netinet|arpa)/.*|iostream|vector|string|fstream|map"
)
_FILES = "fopen freopen fseek ftell rewind remove rename open close read write tmpfile perror"
_SYSTEM = "time clock gettimeofday getpid getenv system sleep usleep nanosleep clock_gettime"
_KILOLIB_NAMES = re.compile(r"kilo_\w+|message_t|distance_measurement_t|RGB|NORMAL|u?int\d+_t")
_REGISTERS = re.compile(r"(?:OCR|TCCR|TCNT|TIMSK|UCSR|UDR|UBRR|ADC|PORT|DDR|PIN)\w{0,3}|ADMUX|SREG")
_NAMED = re.compile(r"undefined reference to '(\w+)'|'(\w+)' undeclared|unknown type name '(\w+)'")


def advice_for(error: BuildError, files: Iterable[Path], folders: Sequence[Path]) -> str:
    """`files` are the user's, and `folders` are where headers were looked for."""
    first = error.errors[0]
    if missing := re.fullmatch(r"(.+): No such file or directory", first.message):
        return _for_header(missing[1], [Path(first.file).parent, *folders])
    if not (found := _NAMED.search(first.message)):
        return ""
    name, files = found[found.lastindex or 0], list(files)
    texts = (file.read_bytes().replace(b"\0", b"") for file in files if file.is_file())
    if _KILOLIB_NAMES.fullmatch(name):
        has_header = any(
            re.search(rb"include\s*[<\"].*(kilolib|kilombo|module)\.h", t) for t in texts
        )
        return "" if has_header else "Put #include <kilolib.h> at the top of the file."
    if _REGISTERS.fullmatch(name):
        is_own_macro = re.search(r"#\s*define\s+SIMULATOR\b", "".join(map(code_of, files)))
        fix = "It is one of the chip's registers: #include <avr/io.h>."
        return fix + " The program defines SIMULATOR itself, but is built as for a robot." * bool(
            is_own_macro
        )
    if name in ("mydata", "myuserdata"):
        return "Define it with REGISTER_USERDATA(YourStruct), outside any #ifdef SIMULATOR."
    if name in _FILES.split():
        return f"A robot has no files. Use printf, or record.variables. {_SIMULATOR_ONLY}"
    if name in _SYSTEM.split():
        return "A robot has no operating system. Use kilo_ticks, delay() or rand_hard() instead."
    return ""


def _for_header(name: str, folders: Sequence[Path]) -> str:
    for folder in folders:
        if (spelt := _in_any_case(folder, name.replace("\\", "/").split("/"))) and spelt != name:
            return (
                f"The file is spelt {spelt}, and here the case of letters and the slashes matter."
            )
    if _PC_HEADERS.fullmatch(name):
        return f"That is a library for the PC, which a robot cannot have. {_SIMULATOR_ONLY}"
    return ""


def _in_any_case(folder: Path, parts: list[str]) -> str:
    spelt = []
    for part in parts:
        try:
            names = [".", "..", *(child.name for child in folder.iterdir())]
        except OSError:
            return ""
        if not (same := [name for name in names if name.lower() == part.lower()]):
            return ""
        spelt.append(part if part in same else same[0])
        folder /= spelt[-1]
    return "/".join(spelt)
