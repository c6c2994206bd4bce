/* For the modules of a Kilogrid: a coloured floor on which robots leave a glowing trail.
 *
 * The configuration has a byte for each cell: its colour, plus WALL for one along a wall. Each cell
 * tells the robots on it that byte, and hands their reports to the dispatcher. See grid_walker.c.
 */
#include "CAN.h"
#include "module.h"
#include "moduleIR.h"
#include "moduleLED.h"

#define FLOOR_MESSAGE 1
#define COLOUR_BITS 0x07
#define WALL 0x10

uint8_t glow_s = 10;
uint16_t reports;

static uint8_t floor_bytes[N_CELLS], glow_left_s[N_CELLS];
static volatile uint8_t was_visited[N_CELLS];
static uint32_t next_second;

static void receive(IR_message_t *message, cell_num_t cell, distance_measurement_t *strength,
                    uint8_t is_garbled) {
    if (is_garbled || message->type != TRACKING) return;
    was_visited[cell] = 1;
    reports++;
    CAN_message_t *frame = next_CAN_message();
    if (frame) serialize_tracking_message(frame, cell, (tracking_user_data_t *)message->data);
}

void setup(void) {
    for (uint8_t cell = 0; cell < N_CELLS; cell++) {
        floor_bytes[cell] = cell < configuration_size ? configuration[cell] : LED_OFF;
        IR_message_t message = {.data = {floor_bytes[cell]}, .type = FLOOR_MESSAGE};
        set_IR_message(&message, cell);
    }
    next_second = module_ticks;
}

void loop(void) {
    if (module_ticks < next_second) return;
    next_second += TICKS_PER_SEC;
    for (uint8_t cell = 0; cell < N_CELLS; cell++) {
        if (glow_left_s[cell]) glow_left_s[cell]--;
        if (was_visited[cell]) {
            was_visited[cell] = 0;
            glow_left_s[cell] = glow_s;
        }
        uint8_t glow = (uint16_t)(HIGH - LOW) * glow_left_s[cell] / (glow_s + 1);
        set_LED_with_brightness(cell, floor_bytes[cell] & COLOUR_BITS, LOW + glow);
    }
}

int main(void) {
    module_init();
    module_IR_message_rx = receive;
    module_start(setup, loop);
    return 0;
}
