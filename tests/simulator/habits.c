/* Habits of ordinary programs, one for each value of CASE. test_like_the_original.py has what each
 * leaves in `first` and `second` with the original kilolib. */
#include <kilolib.h>
#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <util/delay.h>

enum {
    SIGNED_DEADLINE, SIGNED_SENDER, SPIN_WAIT, WHOLE_TICK, SILENT_SENDER,
    TICKS_AT_SETUP, SET_BEFORE_RUN, PAUSED, PAUSED_IN_SETUP, DECLARED_EEPROM, SENSOR_UNMASKS,
    LONG_MASKING, COUNTING
};

uint32_t first, second, start;
message_t out;
volatile float a = 1, b = 3;
uint8_t EEMEM declared = 42;

message_t *speak(void) {
    long now = kilo_ticks - start;
    if (CASE == SIGNED_SENDER) return now > 155 ? &out : 0;
    return a / b / b > 1 ? &out : 0;
}

void spoke(void) { first++; }

void setup(void) {
    start = kilo_ticks;
    out.crc = message_crc(&out);
    if (CASE == TICKS_AT_SETUP) first = start;
    if (CASE == SET_BEFORE_RUN) first = OCR2A;
    if (CASE == DECLARED_EEPROM) first = eeprom_read_byte(&declared);
    if (CASE == PAUSED_IN_SETUP) delay(3000);
    if (CASE == PAUSED) set_motors(70, 70);
    if (CASE == SENSOR_UNMASKS) {
        cli();
        get_ambientlight();
        first = SREG >> 7;
        cli();
        rand_hard();
        second = SREG >> 7;
    }
}

void loop(void) {
    long now = kilo_ticks - start;
    if (CASE == SIGNED_DEADLINE && now > 155 && !first) first = now;
    if (CASE == WHOLE_TICK && now % 300 == 0 && now) first++;
    if (CASE == COUNTING) first++;
    if (CASE == SPIN_WAIT) {
        first++;
        _delay_ms(20);
    }
    if (CASE == PAUSED || CASE == PAUSED_IN_SETUP) {
        first++;
        second = OCR2A;
        delay(100);
    }
    if (CASE == SILENT_SENDER && !first) {
        delay(25000);
        first = kilo_ticks - start;
    }
    if (CASE == LONG_MASKING && !first) {
        cli();
        _delay_ms(1000);
        sei();
        delay(1000);
        first = kilo_ticks - start;
    }
}

int main(void) {
    kilo_init();
    if (CASE == SET_BEFORE_RUN) set_motors(70, 70);
    if (CASE == SIGNED_SENDER || CASE == SILENT_SENDER) kilo_message_tx = speak;
    kilo_message_tx_success = spoke;
    kilo_start(setup, loop);
}
