/* Send, count what is heard, poll a sensor and drive, all as preset. */
#include <avr/io.h>
#include <kilolib.h>
#include <stdlib.h>

#define SENDERS 128

uint8_t talks = 1, type, breaks_crc, polls, measures, left, right, calibrated, spins_up, direct;
uint16_t rx_ms, tx_ms, setup_ms;
enum { NO_SENSOR, LIGHT, BATTERY, TEMPERATURE } sensor;

uint16_t heard_from[SENDERS], last_sender = 0xFFFF, asked, successes, setups, next_rand;
uint32_t passes, polled, refused;
uint8_t distance_mm, last_data[9], last_type, draws_rand;
int16_t reading;
static message_t message;

static void receive(message_t *m, distance_measurement_t *strength) {
    last_sender = m->data[0] | m->data[1] << 8;
    heard_from[last_sender % SENDERS]++;
    last_type = m->type;
    for (volatile uint8_t i = 0; i < 9; i++) last_data[i] = m->data[i];
    if (measures) distance_mm = estimate_distance(strength);
    if (rx_ms) delay(rx_ms);
}

static message_t *transmit(void) {
    asked++;
    if (tx_ms) delay(tx_ms);
    return talks ? &message : NULL;
}

static void transmitted(void) { successes++; }

void setup(void) {
    setups++;
    message.data[0] = kilo_uid;
    message.data[1] = kilo_uid >> 8;
    message.type = type;
    message.crc = message_crc(&message) ^ breaks_crc;
    delay(setup_ms);
}

static int16_t sense(void) {
    if (sensor == LIGHT) return get_ambientlight();
    return sensor == BATTERY ? get_voltage() : get_temperature();
}

void loop(void) {
    passes++;
    if (draws_rand) next_rand = rand();
    draws_rand = 0;

    if (spins_up) spinup_motors();
    spins_up = 0;
    if (direct) {
        OCR2A = left;
        OCR2B = right;
    } else if (calibrated) {
        set_motors(left ? kilo_straight_left : 0, right ? kilo_straight_right : 0);
    } else {
        set_motors(left, right);
    }

    if (sensor) {
        int16_t value = sense();
        polled++;
        if (value == -1) refused++;
        if (value != -1) reading = value;
        if (polls) delay(1);
    }
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx = transmit;
    kilo_message_tx_success = transmitted;
    kilo_start(setup, loop);
}
