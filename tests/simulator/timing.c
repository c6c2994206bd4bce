/* Ways of spending time in setup(), loop() and the callbacks. */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <kilolib.h>
#include <util/delay.h>

enum {
    IDLE, COUNT, DELAY, DEEP_DELAY, ENDLESS, AWAIT_TICKS, AWAIT_MESSAGE, ARITHMETIC,
    INTERRUPTS_OFF, BRIEFLY_ON, SETTLE, SETTLE_AND_COUNT, RESET_TICKS, DOZE, FLICKER,
} mode;
uint16_t wait_ms, setup_ms, rx_ms, tx_ms, success_ms, depth;
uint8_t talks;

volatile uint32_t passes, heard, successes, ticks_after_setup, ticks_after_wait, errors;
volatile uint8_t stage, level, target;
volatile uint32_t a = 0x9E3779B9, b = 12345, scratch;
uint32_t seen_ticks, tick_changes;
static message_t message;

static __attribute__((noinline)) uint16_t descend(uint16_t levels) {
    if (levels == 0) {
        delay(wait_ms);
        return 0;
    }
    volatile uint16_t mine = levels;
    uint16_t below = descend(levels - 1);
    return below + mine;
}

/* Uses many registers, the multiplier and chains of carries. */
static __attribute__((noinline)) uint32_t stir(uint32_t x, uint32_t y, uint8_t rounds) {
    while (rounds--) {
        x = x * 1664525 + y;
        y ^= x < y ? x >> 3 : x;
    }
    return x ^ y;
}

static void receive(message_t *m, distance_measurement_t *d) {
    heard++;
    scratch = stir(heard, a, 3);
    delay(rx_ms);
}

static message_t *transmit(void) {
    scratch = stir(b, heard, 2);
    delay(tx_ms);
    return &message;
}

static void transmitted(void) {
    successes++;
    delay(success_ms);
}

void setup(void) {
    message.crc = message_crc(&message);
    if (talks) kilo_message_tx = transmit;
    delay(setup_ms);
    ticks_after_setup = kilo_ticks;
}

static void settle(void) {
    cli();
    uint32_t now = kilo_ticks;
    sei();
    if (now != seen_ticks) {
        seen_ticks = now;
        tick_changes++;
    }
    target = heard * 50;
    if (level != target) level++;
}

void loop(void) {
    switch (mode) {
    case IDLE: return;
    case COUNT: break;
    case DELAY: delay(wait_ms); break;
    case DEEP_DELAY: errors += descend(depth) != depth * (depth + 1) / 2; break;
    case ENDLESS:
        for (;;) {}
    case AWAIT_TICKS:
        while (kilo_ticks < 100) {}
        stage = 1;
        return;
    case AWAIT_MESSAGE:
        while (!heard) {}
        stage = 1;
        return;
    case ARITHMETIC:
        for (;;) {
            uint32_t first = stir(a, b, 200);
            delay(wait_ms);
            errors += first != stir(a, b, 200);
            ticks_after_wait = first;
            passes++;
        }
    case INTERRUPTS_OFF:
        cli();
        delay(wait_ms);
        ticks_after_wait = kilo_ticks;
        sei();
        mode = ENDLESS;
        for (;;) {}
    case BRIEFLY_ON:
        for (;;) {
            cli();
            _delay_ms(2);
            sei();
            passes++;
        }
    case SETTLE: settle(); return;
    case SETTLE_AND_COUNT: settle(); break;
    case RESET_TICKS:
        if (kilo_ticks < 10) return;
        kilo_ticks = 0;
        break;
    case DOZE: sleep_mode(); break;
    case FLICKER:
        set_color(RGB(3, 0, 0));
        _delay_ms(1);
        set_color(RGB(0, 0, 0));
        _delay_ms(1);
        return;
    }
    passes++;
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx_success = transmitted;
    kilo_start(setup, loop);
}
