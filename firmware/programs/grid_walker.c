/* For robots on a Kilogrid: walk at random, show the floor's colour, and keep off the walls.
 *
 * The cells run grid_floor.c. A robot has no bearing on a wall, so it turns for as long as the wall
 * cells' signal does not get weaker. It reports its uid and colour, which end up in the tracking log.
 */
#include <kilolib.h>
#include <stdlib.h>

#define FLOOR_MESSAGE 1
#define TRACKING_MESSAGE 0x10
#define COLOUR_BITS 0x07
#define WALL 0x10

uint16_t step_ms = 1500;
uint8_t colour;

static volatile uint8_t floor_byte, wall_signal, is_reporting;
static uint8_t last_wall_signal;
static message_t report = {.type = TRACKING_MESSAGE};

static void receive(message_t *message, distance_measurement_t *strength) {
    if (message->type != FLOOR_MESSAGE) return;
    if (message->data[0] & WALL) {
        uint8_t signal = strength->high_gain / 4;
        if (signal > wall_signal) wall_signal = signal;
    } else {
        floor_byte = message->data[0];
    }
}

static message_t *transmit(void) { return is_reporting ? &report : NULL; }

static void steer(void) {
    uint8_t signal = wall_signal;
    wall_signal = 0;
    uint8_t turns = signal ? signal >= last_wall_signal : rand() % 8 == 0;
    last_wall_signal = signal;
    spinup_motors();
    if (!turns) {
        set_motors(kilo_straight_left, kilo_straight_right);
    } else if (signal ? kilo_uid % 2 : rand() % 2) {
        set_motors(kilo_turn_left, 0);
    } else {
        set_motors(0, kilo_turn_right);
    }
}

void setup(void) { srand((uint16_t)rand_hard() << 8 | rand_hard()); }

void loop(void) {
    colour = floor_byte & COLOUR_BITS;
    set_color(RGB(3 * (colour & 1), 3 * (colour >> 1 & 1), 3 * (colour >> 2)));
    is_reporting = 0;
    report.data[0] = kilo_uid;
    report.data[1] = colour;
    report.crc = message_crc(&report);
    is_reporting = 1;
    steer();
    delay(step_ms);
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx = transmit;
    kilo_start(setup, loop);
    return 0;
}
