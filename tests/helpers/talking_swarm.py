"""A small swarm whose records can be told in advance, for the tests of runs and batches."""

import time

SOURCE = """
#include <kilolib.h>
#define DEBUG
#include <debug.h>

#ifndef STEP
#define STEP 1
#endif

uint8_t count, reds = 3, crash_at = 255, heard, uid;
message_t message;

message_t *transmit(void) { return &message; }
void receive(message_t *m, distance_measurement_t *d) { heard++; }

void setup(void) {
    uid = 100 + kilo_uid;
    message.crc = message_crc(&message);
    set_color(kilo_uid < reds ? RGB(3, 0, 0) : RGB(0, 0, 3));
    spinup_motors();
    set_motors(kilo_straight_left, kilo_straight_right);
}

void loop(void) {
    delay(1000);
    count += STEP;
    if (kilo_uid == 0) printf("count %d\\n", count);
    if (count == crash_at) asm volatile(".word 0xffff");
}

int main(void) {
    kilo_init();
    debug_init();
    kilo_message_tx = transmit;
    kilo_message_rx = receive;
    kilo_start(setup, loop);
}
"""

SCENARIO = """
duration_s = 6

[arena]
size_mm = [250, 250]

[[robots]]
count = 4
firmware = "talk.c"

[record]
variables = ["count"]

[states]
X = { led = "red" }
Y = { led = "blue" }

[consensus]
states = ["X", "Y"]
threshold = 0.4
from_s = 2
"""


def write_swarm(folder):
    """Write talk.c and talk.toml, and return the second."""
    (folder / "talk.c").write_text(SOURCE)
    (folder / "talk.toml").write_text(SCENARIO)
    return folder / "talk.toml"


def wait_until(condition, timeout_s=240):
    """The wait is long because a process may first have to compile the engine."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
