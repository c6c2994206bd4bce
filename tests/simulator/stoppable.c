/* Changes variables in each of the ways that compiled C has. */
#include <kilolib.h>
#include <string.h>
#define DEBUG
#include <debug.h>

enum { CALM, ALERT } mood;
uint16_t count = 250, heard, table[4];
float level;
message_t outgoing, copy;

static message_t *transmit(void) { return &outgoing; }

static void receive(message_t *message, distance_measurement_t *strength) {
    heard++; /* hearing */
    memcpy(&copy, message, sizeof copy); /* copying */
}

__attribute__((noinline)) void raise(uint16_t *entry) {
    *entry += 200; /* raising */
}

void setup(void) {
    outgoing.data[0] = 100 + kilo_uid;
    outgoing.crc = message_crc(&outgoing);
    set_motors(kilo_straight_left, kilo_straight_right);
}

void loop(void) {
    delay(500); /* waiting */
    count++; /* counting */
    raise(&table[count % 4]); /* calling */
    level += 0.25; /* levelling */

    if (count == 256 + kilo_uid) {
        mood = ALERT; /* alerting */
        printf("alert at %u\n", count);
    }
}

int main(void) {
    kilo_init();
    debug_init();
    kilo_message_tx = transmit;
    kilo_message_rx = receive;
    kilo_start(setup, loop);
}
