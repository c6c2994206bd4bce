/* kilolib's and avr-libc's services, and variables to preset and record. */
#define DEBUG
#include <avr/eeprom.h>
#include <debug.h>
#include <kilolib.h>
#include <stdlib.h>

enum { NOTHING, NUMBERS, EEPROM, GREET, FLOOD, UNFINISHED, NO_NEWLINES, PRINT_IN_CALLBACK } mode;
uint8_t soft[8], reseeded, hard[16], stored, uid_in_eeprom, declared, blank, colour;
uint16_t crc, from_rand[4], line_length = 1;
uint32_t lines;
uint8_t EEMEM constant[4] = {11, 22, 33, 44};

struct {
    int8_t small;
    int32_t large;
    float real;
    uint16_t table[3];
    unsigned flag : 1, level : 3;
} state = {.level = 2}, seen_in_setup;

static void receive(message_t *m, distance_measurement_t *d) {
    if (mode == PRINT_IN_CALLBACK) puts("heard");
}

static void draw_numbers(void) {
    message_t message = {.data = {1, 2, 3, 4, 5, 6, 7, 8, 9}, .type = 21};
    crc = message_crc(&message);
    for (volatile uint8_t i = 0; i < 8; i++) soft[i] = rand_soft();
    rand_seed(1);
    reseeded = rand_soft();
    for (volatile uint8_t i = 0; i < 4; i++) from_rand[i] = rand();
    for (volatile uint8_t i = 0; i < 16; i++) hard[i] = rand_hard();
}

static void use_eeprom(void) {
    uint8_t *counter = (uint8_t *)1023;
    eeprom_write_byte(counter, eeprom_read_byte(counter) + kilo_uid + 2);
    stored = eeprom_read_byte(counter);
    uid_in_eeprom = eeprom_read_byte((uint8_t *)0xB0);
    declared = eeprom_read_byte(&constant[2]);
    blank = eeprom_read_byte((uint8_t *)500);
}

void setup(void) {
    seen_in_setup = state;
    set_color(colour);
    if (mode == NUMBERS) draw_numbers();
    if (mode == EEPROM) use_eeprom();
    if (mode == UNFINISHED) fputs("no end", stdout);
    if (mode == GREET) {
        delay(250);
        printf("robot %u: %d %ld\r\n\n\xff\n", kilo_uid, 200 * kilo_tx_period, -100000L);
    }
}

void loop(void) {
    while (mode == FLOOD || mode == NO_NEWLINES) {
        for (uint16_t i = 0; i < line_length; i++) putchar('a' + lines % 26);
        if (mode == FLOOD) putchar('\n');
        lines++;
    }
}

int main(void) {
    kilo_init();
    debug_init();
    kilo_message_rx = receive;
    kilo_start(setup, loop);
}
