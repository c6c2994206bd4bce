/* Each `way` gets at the distance measurement differently, and the first ignores it. */
#include <kilolib.h>

uint8_t way, distance_mm;
message_t outgoing;
distance_measurement_t *volatile kept;

static void ignore(message_t *message, distance_measurement_t *signal) {}

static void use(message_t *message, distance_measurement_t *signal) {
    distance_mm = estimate_distance(signal);
}

static message_rx_t volatile handler = use;
static void pass_on(message_t *message, distance_measurement_t *signal) { handler(message, signal); }

static void keep(message_t *message, distance_measurement_t *signal) {
    kept = signal;
    kilo_message_rx = ignore;
}

static message_t *transmit(void) { return &outgoing; }

void setup(void) {
    message_rx_t callbacks[] = {ignore, use, pass_on, keep};
    kilo_message_rx = callbacks[way];
}

void loop(void) {
    if (kept) distance_mm = estimate_distance(kept);
}

int main(void) {
    kilo_init();
    outgoing.crc = message_crc(&outgoing);
    kilo_message_tx = transmit;
    kilo_start(setup, loop);
}
