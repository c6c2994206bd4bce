"""Small C programs for the tests of building firmware."""

import numpy as np

MAIN = """
#include <kilolib.h>
void setup(void) {}
int main(void) { kilo_init(); kilo_start(setup, loop); return 0; }
"""
EMPTY = "void loop(void) {}" + MAIN


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def initial_memory(firmware):
    """One robot's data space as main() finds it."""
    start = firmware.code_symbols["_etext"]
    memory = np.zeros((1, 0x900), np.uint8)
    data = firmware.flash[start:]
    memory[0, 0x100 : 0x100 + len(data)] = list(data)
    return memory


def initial_value(firmware, name):
    return firmware.variable(name).read(initial_memory(firmware))[0]


def stand_in_kilolib(folder):
    """A library laid out like the original, with real code where Kilotwin's has placeholders."""
    write(folder / "kilolib.h", "void kilo_init(); void kilo_start(void (*)(), void (*)());")
    write(folder / "debug.h", "#define FROM_THE_USERS_COPY 7")
    write(folder / "kilolib.c", "void kilo_init() {}\nvoid kilo_start() { for (;;); }")
    write(folder / "message_crc.c", "int message_crc() { return 0; }")
    write(folder / "message_send.S", ".global message_send\nmessage_send: ret\n")
    return folder
