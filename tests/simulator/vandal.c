/* Armed robots jump into random machine code, which the test writes to blobs.h. */
#include <kilolib.h>
#include <stdlib.h>

#include "blobs.h"

uint8_t armed;
uint16_t last_tick, heard;
static message_t message;

static void run_blob(uint8_t place) {
    uint16_t number = kilo_uid / 2;
    if (!armed || number / BLOB_COUNT % 4 != place) return;
    /* Later robots enter at addresses that the translator cannot foresee. */
    ((void (*)(void))((uint16_t)blobs[number % BLOB_COUNT] + number / (4 * BLOB_COUNT)))();
}

static void receive(message_t *m, distance_measurement_t *d) {
    heard++;
    run_blob(1);
}

static message_t *transmit(void) {
    run_blob(2);
    return &message;
}

static void transmitted(void) { run_blob(3); }

void setup(void) {
    message.crc = message_crc(&message);
    kilo_tx_period = 600; /* three ticks */
}

void loop(void) {
    last_tick = kilo_ticks;
    run_blob(0);
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx = transmit;
    kilo_message_tx_success = transmitted;
    kilo_start(setup, loop);
}
