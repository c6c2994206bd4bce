"""Seeded machine code and start states, which simavr and Kilotwin both run up to a SLEEP."""

import json
import struct
import zlib
from functools import cache
from random import Random
from typing import NamedTuple

from avr_machine import END, GENERAL_PURPOSE, HERE, ROWS, code_of, op

from kilotwin.firmware.avr.state import IO_START, STACK_LOW, STATUS, Z
from kilotwin.firmware.chip import RAM_END, RAM_START
from kilotwin.firmware.toolchain import build
from kilotwin.firmware.translation import start_pc

ANSWERS = HERE / "simavr_answers.json"
EDGES = (0x00, 0x01, 0x0F, 0x10, 0x7F, 0x80, 0x81, 0xFE, 0xFF)
OPTIMISATIONS = ("-O0", "-Os", "-O3")
_NAMES = list(ROWS)
_ARITHMETIC = [*_NAMES[: _NAMES.index("SBI")], "BST", "BLD", "MOV", "MOVW", "LDI"]
_SKIPS = ("CPSE", "SBRS", "SBRC", "SBIS", "SBIC")
_MEMORY = [name for name in ROWS if name.startswith(("LD", "ST", "LPM")) and name != "LDI"]
_ACCESSES = [*_MEMORY, "IN", "OUT", "SBI", "CBI"]
_CHAINS = [("ADD", "ADC"), ("SUB", "SBC"), ("CP", "CPC"), ("SUBI", "SBCI"), ("CPI", "CPC")]
_CHAINS += [("SBIW", "SBC"), ("ADIW", "ADC"), ("NEG", "SBC"), ("ADD", "SBC"), ("CP", "ADC")]


class Case(NamedTuple):
    name: str
    starts: list[tuple[int, bytes]]  # each a pc and a data space


def _byte(random):
    return random.choice(EDGES) if random.random() < 0.6 else random.getrandbits(8)


def random_data(random):
    data = bytearray(random.randbytes(RAM_END))
    # Few distinct values, so that numbers of several bytes are often equal or carry far.
    palette = [_byte(random) for _ in range(random.choice((1, 2, 3, 32)))]
    data[:32] = random.choices(palette, k=32)
    data[RAM_START : RAM_START + 32] = random.choices(palette, k=32)
    struct.pack_into("<H", data, STACK_LOW, random.randrange(0x7F0, 0x8E0))
    return bytes(data)


class Writer:
    """Writes random code that ends, and that stays within the RAM."""

    def __init__(self, seed):
        self.random, self.words = Random(seed), [0]

    def add(self, name, **fields):
        """Append an instruction, with random values for the fields that are not given."""
        drawn = {letter: _byte(self.random) for letter in "kKAqbs"}
        drawn |= {letter: self.random.getrandbits(5) for letter in "drDR"}
        self.words += op(name, **drawn | fields)

    def instruction(self, name):
        """Append an instruction with whatever it needs around it."""
        if name in _ACCESSES:
            self._access(name)
        elif name in _SKIPS:
            self._skip(name)
        elif name.endswith(("JMP", "CALL")) or name.startswith(("BRB", "RET")):
            self._control(name, lambda: self.add("INC"))
        else:
            self.add(name)

    def _access(self, name):
        register = self.random.randrange(26)  # a pointer's own register is undefined with a step
        fields = {"d": register, "r": register, "k": RAM_START + self.random.randrange(32)}
        if name.startswith("LPM"):
            self.add("ANDI", d=31, K=0x07)
        elif name in ("IN", "OUT"):
            fields["A"] = self.random.choice([*GENERAL_PURPOSE, STATUS]) - IO_START
        elif name in ("SBI", "CBI"):
            fields["A"] = GENERAL_PURPOSE[0] - IO_START
        elif name not in ("LDS", "STS"):
            self._aim(27 + 2 * "XYZ".index(name.strip("+")[-1]))
        self.add(name, **fields)

    def _aim(self, high_register):
        self.add("ANDI", d=high_register, K=0x03)
        self.add("SUBI", d=high_register, K=-2)

    def _skip(self, name):
        self.add(name, A=GENERAL_PURPOSE[0] - IO_START)
        self.instruction(self.random.choice(("LDS", "STS", "INC", "ADC")))

    def _control(self, name, body):
        """Jump over `body`, or call it."""
        if name.endswith("CALL") or name.startswith("RET"):
            subroutine = len(self.words) + 1
            self._control("RJMP", lambda: (body(), self.add(name if "RET" in name else "RET")))
            self.words += self._to("RCALL" if "RET" in name else name, len(self.words), subroutine)
        else:
            start = len(self.words)
            self.words += self._to(name, start, 0)
            body()
            jump = self._to(name, start, len(self.words))
            self.words[start : start + len(jump)] = jump

    def _to(self, name, origin, target):
        if name.startswith("I"):
            return op("LDI", d=30, K=target) + op("LDI", d=31, K=target >> 8) + op(name)
        distance = target if name in ("JMP", "CALL") else target - origin - 1
        return op(name, k=distance, s=self.random.getrandbits(3))

    def _chain(self):
        """Append arithmetic on several bytes as compilers write it, now and then disturbed."""
        random = self.random
        size, (first, further) = random.randint(2, 5), random.choice(_CHAINS)
        d, r = random.choice((16, 20, 24)), random.choice((2, 8, 18, 20))
        for register in random.sample((d, r), random.randint(0, 2)):
            address, direct = random.randrange(24), random.random() < 0.6
            if not direct:
                self._aim(31)
            for byte in range(size):
                at = address + byte + (random.random() < 0.05)
                self.add("LDS" if direct else "LDD Z", d=register + byte, k=RAM_START + at, q=at)
            if random.random() < 0.3:
                self.add("STS" if direct else "STD Z", k=RAM_START + address + 1, q=address + 1)
        self.add(first, d=d, r=r)
        for byte in range(1 + first.endswith("W"), size):
            if random.random() < 0.15:
                self.add(random.choice(("LDI", "MOV", "INC", "AND", "BSET", "BCLR")))
            self.add(further, d=d + byte, r=r + byte)
        self._control(random.choice(("BRBS", "BRBC")), lambda: self.add("SWAP"))

    def _loop(self, body):
        self.add("LDI", d=16, K=self.random.randint(1, 4))
        start = len(self.words)
        self.add("PUSH", r=16)
        body()
        self.add("POP", d=16)
        self.add("DEC", d=16)
        self.add("BRBS", s=Z, k=1)
        self.add("RJMP", k=start - len(self.words) - 1)

    def _countdown(self):
        name, borrows = self.random.choice((("DEC", 0), ("SBIW", 0), ("SUBI", 0), ("SUBI", 2)))
        self.add("ANDI", d=25, K=1)
        self.add("LDI", d=26, K=0)
        self.add("ORI", d=24, K=int(name == "SBIW" or borrows > 0))
        self.add(name, d=24, K=1)
        for byte in range(borrows):
            self.add("SBCI", d=25 + byte, K=0)
        self.add("BRBC", s=Z, k=-2 - borrows)

    def _frame(self, body):
        """Move the stack pointer as a prologue and an epilogue do."""
        size = self.random.randrange(40)
        for name in ("SBIW", "ADIW"):
            self.add("IN", d=28, A=0x3D)
            self.add("IN", d=29, A=0x3E)
            self.add(name, d=2, K=size)
            self.add("OUT", r=29, A=0x3E)
            self.add("OUT", r=28, A=0x3D)
            if name == "SBIW":
                self.add("PUSH")
                self.add("STD Y", q=0)  # onto the pushed byte
                self.add("POP")
                body()

    def sequence(self, length, depth=0):
        random = self.random
        jumps = ("RJMP", "JMP", "IJMP", "RCALL", "CALL", "ICALL", "RETI")

        def body():
            self.sequence(random.randint(1, 3), depth + 1)

        pieces = [
            *[lambda: self.add(random.choice(_ARITHMETIC))] * 4,
            *[self._chain] * 2,
            lambda: self.instruction(random.choice(_ACCESSES)),
            lambda: self.instruction(random.choice((*_SKIPS, "BRBS", "BRBC"))),
            lambda: (self.add("PUSH"), body(), self.add("POP")),
            lambda: self._control(random.choice(jumps), body),
            lambda: (self._skip_jump(), self._control("RJMP", body)),
            lambda: random.choice((self._loop, self._frame, lambda _: self._countdown()))(body),
        ]
        for _ in range(length):
            random.choice(pieces if depth < 2 else pieces[:8])()

    def _skip_jump(self):
        self.add(self.random.choice(_SKIPS[:3]))

    def starts(self, write, states):
        entry = len(self.words)
        write()
        self.words += END
        return [(entry, random_data(self.random)) for _ in range(states)]

    def finish(self, cases):
        return code_of(self.words, {pc for case in cases for pc, _ in case.starts}), cases


@cache
def instructions():
    """Return code with each instruction in several encodings, and a case for each instruction."""
    writer = Writer("instructions")
    cases = [Case(name, []) for name in ROWS if name != "SLEEP"]  # which ends every case
    for name, starts in cases:
        for _ in range(6):
            starts += writer.starts(lambda name=name: writer.instruction(name), states=12)
        if name in _ARITHMETIC:  # with every pair of edge values, and carry and zero set and clear
            entry = writer.starts(lambda name=name: writer.add(name, d=16, r=17), states=1)[0][0]
            starts += [(entry, data) for data in _edge_data()]
    return writer.finish(cases)


@cache
def _edge_data():
    spaces = []
    for x, y, status in ((x, y, status) for x in EDGES for y in EDGES for status in (0, 0xFF)):
        data = bytearray([x, y] * 16).ljust(RAM_END, b"\0")
        struct.pack_into("<HB", data, STACK_LOW, RAM_END - 1, status)
        spaces.append(bytes(data))
    return spaces


@cache
def sequences(seed=0):
    """Return code with random sequences, and a case for each."""
    writer = Writer(f"sequences {seed}")
    cases = [
        Case(f"sequence {number}", writer.starts(lambda: writer.sequence(10), states=10))
        for number in range(80)
    ]
    return writer.finish(cases)


@cache
def workout(optimisation):
    """Return the C program as firmware, and its case."""
    flags = [optimisation, "-Wl,-u,vfprintf", "-lprintf_flt"]
    firmware = build(HERE / "workout.c", flags=flags)
    data = bytearray(RAM_END)
    struct.pack_into("<H", data, STACK_LOW, RAM_END - 1)
    return firmware, Case(f"workout {optimisation}", [(start_pc(firmware), bytes(data))])


def printed(firmware, data):
    return data[firmware.data_symbols["printed"] :].split(b"\0")[0].decode()


def comparable(data):
    """Leave out the I/O registers of the peripherals, which the translator does not emulate."""
    io = bytes(data[address] for address in GENERAL_PURPOSE)
    return data[:32] + data[STACK_LOW : STATUS + 1] + io + data[RAM_START:]


def summary(outcomes):
    """Condense outcomes to their total cycles and a checksum of all the rest."""
    checksum = 0
    for cycles, pc, data in outcomes:
        checksum = zlib.crc32(struct.pack("<qH", cycles, pc) + comparable(data), checksum)
    return f"{sum(cycles for cycles, _, _ in outcomes)} cycles, state {checksum:08x}"


@cache
def simavr_answers():
    return json.loads(ANSWERS.read_text())
