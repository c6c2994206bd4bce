/* A Kilogrid module that counts what it hears, and passes a number on along its row. */
#include "CAN.h"
#include "module.h"
#include "moduleIR.h"
#include "moduleLED.h"

uint8_t sends, relays, first_byte, setups, token, nearest_cell, last_heard;
uint16_t heard[4], strongest;

void hear(IR_message_t *message, cell_num_t cell, distance_measurement_t *strength, uint8_t is_bad) {
    if (is_bad) return;
    heard[cell]++;
    last_heard = message->data[0];
    if (strength->high_gain > strongest) strongest = strength->high_gain;
}

void take(CAN_message_t *frame) { token = frame->data[1] + 1; }

void setup(void) {
    IR_message_t message = {.type = 1};
    setups++;
    first_byte = configuration[0];
    if (sends) set_IR_message(&message, CELL_02);
    token = relays && module_uid_x_coord == 0;
}

void loop(void) {
    set_LED(CELL_01, RED);
    if (token && relays) {
        CAN_message_t frame;
        kilogrid_address_t next = {.type = ADDR_INDIVIDUAL, .x = module_uid_x_coord + 1, .y = module_uid_y_coord};
        init_CAN_message(&frame);
        frame.data[0] = 55;
        frame.data[1] = token;
        relays = !CAN_message_tx(&frame, next);
    }
}

int main(void) {
    module_init();
    module_IR_message_rx = hear;
    module_CAN_message_rx = take;
    module_start(setup, loop);
}
