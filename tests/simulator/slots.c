/* Reads ARK's own slots: 10 bits of id, 4 of type and 10 of data. */
#include <kilolib.h>

uint16_t slots, type, data, messages, kept;

void receive(message_t *message, distance_measurement_t *strength) {
    messages++;
    kept += estimate_distance(strength) <= 70;
    for (uint8_t at = 0; message->type == 0 && at < 9; at += 3) {
        if ((message->data[at] << 2 | message->data[at + 1] >> 6) != kilo_uid) continue;
        type = message->data[at + 1] >> 2 & 15;
        data = (message->data[at + 1] & 3) << 8 | message->data[at + 2];
        slots++;
    }
}

void setup(void) {}
void loop(void) {}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_start(setup, loop);
}
