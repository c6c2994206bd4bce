"""The table against avr-objdump, which is an independent decoder, and against itself."""

import re
import struct
import subprocess

import pytest
from avr_machine import code_of

from kilotwin.firmware.avr.instructions import INSTRUCTIONS, decode
from kilotwin.firmware.avr.site import FIRST_FLAG, Site
from kilotwin.firmware.avr.state import FLAG_NAMES
from kilotwin.firmware.compiler import find_compiler

# avr-objdump knows every AVR. The ATmega328P's data sheet lists none of these.
OF_LARGER_CHIPS = re.compile(r"eicall|eijmp|elpm|des|xch|las|lac|lat|spm\s+Z\+")
SET_AND_CLEAR = {"BSET": [f"se{flag}" for flag in FLAG_NAMES.lower()]}
SET_AND_CLEAR["BCLR"] = [f"cl{flag}" for flag in FLAG_NAMES.lower()]
SET_AND_CLEAR["BRBS"] = ["brcs", "breq", "brmi", "brvs", "brlt", "brhs", "brts", "brie"]
SET_AND_CLEAR["BRBC"] = ["brcc", "brne", "brpl", "brvc", "brge", "brhc", "brtc", "brid"]


@pytest.fixture(scope="module")
def disassembly(tmp_path_factory):
    """Return the length and text of each first word, when a zero follows it."""
    file = tmp_path_factory.mktemp("opcodes") / "all.bin"
    file.write_bytes(b"".join(struct.pack("<HH", word, 0) for word in range(2**16)))
    compiler = find_compiler()
    objdump = compiler.with_name(compiler.name.replace("gcc", "objdump"))
    text = subprocess.check_output([objdump, "-Dz", "-b", "binary", "-m", "avr5", file], text=True)
    lines = re.findall(r"^ *(\w*[048c]):\t([^\t]+)\t([^;\n]+)", text, re.MULTILINE)
    return {int(at, 16) // 4: (len(code.split()) // 2, rest.strip()) for at, code, rest in lines}


def test_the_legal_opcodes_are_those_of_the_chip(disassembly):
    assert len(disassembly) == 2**16
    legal = {
        word
        for word, (_, text) in disassembly.items()
        if not text.startswith(".word") and not OF_LARGER_CHIPS.match(text)
    }
    assert {word for word in range(2**16) if decode(word)} == legal


def test_names_lengths_and_operands_of_all_opcodes(disassembly):
    for word, (words, text) in disassembly.items():
        if row := decode(word):
            operands = row.operands(word, 0)
            name, _, pointer = row.name.partition(" ")
            if name in SET_AND_CLEAR:
                name = SET_AND_CLEAR[name][operands.pop("s")]
            if operands.get("q") == 0:
                name = name[:2]
                del operands["q"]
            if name.upper().endswith(("JMP", "CALL")) or row.name.startswith("BRB"):
                operands = {letter: 2 * value for letter, value in operands.items()}
            numbers = [int(number, 0) for number in re.findall(r"0x\w+|-?\d+", text)]
            ours = (name.lower(), row.words, sorted(operands.values()))
            assert ours == (text.split()[0], words, sorted(numbers)), text
            assert pointer in text


@pytest.mark.parametrize(
    "row", [row for row in INSTRUCTIONS if row.flags != "s"], ids=lambda row: row.name
)
def test_the_flags_column_names_what_the_semantics_write(row):
    site = Site(code_of([0, 0], []), 1, row, row.operands(0, 0))
    written = {name for bit, name in enumerate(FLAG_NAMES) if site.writes >> FIRST_FLAG + bit & 1}
    assert written == set(row.flags)
