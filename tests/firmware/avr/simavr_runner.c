/* Runs machine code in simavr, for record_simavr.py. */
#include <simavr/sim_avr.h>
#include <simavr/sim_core.h>
#include <string.h>

enum { DATA_BYTES = 0x900, FLASH_BYTES = 0x8000, SLEEP = 0x9588, MAX_CYCLES = 100000000 };

/* Run from word `*pc` through the first SLEEP. Update `data` and `*pc`, and return the cycles. */
long run(const uint8_t *flash, uint8_t *data, int *pc) {
    static avr_t *avr;
    if (!avr) {
        avr = avr_make_mcu_by_name("atmega328p");
        avr_init(avr);
    }
    avr_reset(avr);
    memcpy(avr->flash, flash, FLASH_BYTES);
    memcpy(avr->data, data, 32);
    memcpy(avr->data + 0x100, data + 0x100, DATA_BYTES - 0x100);
    const int plain_registers[] = {0x3E, 0x4A, 0x4B, R_SPL, R_SPH};
    for (int i = 0; i < 5; i++) avr->data[plain_registers[i]] = data[plain_registers[i]];
    for (int i = 0; i < 8; i++) avr->sreg[i] = data[R_SREG] >> i & 1;
    avr->pc = 2 * *pc;
    avr->cycle = 0;

    int opcode;
    do {
        if (avr->state != cpu_Running || avr->cycle > MAX_CYCLES) return -1;
        opcode = avr->flash[avr->pc] | avr->flash[avr->pc + 1] << 8;
        avr->run_cycle_count = 1; /* one instruction at a time */
        avr->pc = avr_run_one(avr);
    } while (opcode != SLEEP);

    memcpy(data, avr->data, DATA_BYTES);
    data[R_SREG] = 0;
    for (int i = 0; i < 8; i++) data[R_SREG] |= !!avr->sreg[i] << i;
    *pc = avr->pc / 2;
    return avr->cycle;
}
