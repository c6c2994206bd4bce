"""Small programs for the tests of `check`. A line that should be reported is marked HERE."""

import re

from kilotwin import check

SANITISER_RULES = ("integer-overflow", "out-of-bounds", "division-by-zero")
_DEFAULTS = {
    "setup": "void setup(void) {}",
    "loop": "void loop(void) {}",
    "rx": "void rx(message_t *m, distance_measurement_t *d) {}",
    "tx": "message_t *tx(void) { return &message; }",
    "main": """int main(void) {
    kilo_init();
    message.crc = message_crc(&message);
    kilo_message_rx = rx;
    kilo_message_tx = tx;
    kilo_start(setup, loop);
}""",
}


def write_program(folder, body, name="program.c"):
    """Complete `body` to a program in which every robot sends."""
    missing = [text for part, text in _DEFAULTS.items() if not re.search(rf"\b{part}\(", body)]
    head = "#include <kilolib.h>\n#include <avr/io.h>\n#include <stdlib.h>\nmessage_t message;"
    (folder / name).write_text("\n".join([head, body, *missing, ""]))
    return folder / name


def marked_lines(file):
    return [n for n, text in enumerate(file.read_text().split("\n"), start=1) if "HERE" in text]


def quick_check(file, *, sanitise=False, idles=False, races=False, overrides=None, **options):
    """Check four robots for two minutes with one seed."""
    small = {"robots.0.count": 4, "duration_s": 120, "check.seeds": 1, "check.effort": 0.1}
    small["check.ignore"] = [] if sanitise else list(SANITISER_RULES)
    # Most of these programs plant their fault at a fixed tick.
    small["check.ignore"] += [] if idles else ["start-ticks"]
    small["check.ignore"] += [] if races else ["race"]
    return check(file, overrides=small | (overrides or {}), **options)


def found(report):
    return [(finding.rule, finding.line) for finding in report.findings]
