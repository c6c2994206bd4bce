/* Uses what sets C on an AVR apart from C on a PC, and prints its results into `printed`. */
#include <avr/pgmspace.h>
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <util/delay.h>

#define APART __attribute__((noinline, noclone))

char printed[400];
static volatile int big = 30000, small = 7; /* volatile, so that the compiler cannot fold them */
static jmp_buf escape;
static const uint16_t primes[] PROGMEM = {2, 3, 257, 4099, 65521};

static int put(char letter, FILE *stream) {
    static char *end = printed;
    *end++ = letter;
    return 0;
}
static FILE output = FDEV_SETUP_STREAM(put, NULL, _FDEV_SETUP_WRITE);

APART static int choose(uint8_t which, int x) {
    switch (which) {
        case 0: return x + 3;
        case 1: return x * small;
        case 2: return x / small;
        case 3: return x % 11;
        case 4: return x << 2;
        case 5: return -x;
        case 6: return x ^ big;
        case 7: return x >> small;
        case 8: return (uint8_t)x / (uint8_t)small;
        case 9: return ~x;
        default: return x;
    }
}

APART static long cube(long x) { return x * x * x; }
APART static long shrink(long x) { return x / -small; }
static long (*volatile const operations[])(long) = {cube, shrink};
APART static long apply(uint8_t which, long x) { return operations[which](x); }

APART static unsigned fibonacci(uint8_t n) {
    return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}

APART static void descend(uint8_t depth) {
    volatile char frame[40];
    frame[depth] = depth;
    if (depth == small) longjmp(escape, frame[depth]);
    if (depth < 20) descend(depth + 1);
    frame[0] = 0;
}

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static void use_heap(void) {
    int *numbers = malloc(12 * sizeof *numbers);
    void *other = malloc(30);
    srand(small);
    for (uint8_t i = 0; i < 12; i++) numbers[i] = rand();
    qsort(numbers, 12, sizeof *numbers, ascending);
    printf("rand %d %d, too much %p\n", numbers[0], numbers[11], malloc(big));
    free(numbers);
    free(other);
}

static void use_floats(void) {
    float x = big / (float)small, sum = 0;
    for (uint8_t i = 1; i < 20; i++) sum += i & 1 ? x / i : -0.3f * i;
    printf("floats %.4f %.6f %e %ld %d\n", sum, sin(x), sqrt(x), (long)-sum, sum > x);
}

int main(void) {
    stdout = &output;
    printf("overflow %d %u %ld\n", (int)((unsigned)big + big), big * 7u, (long)big * big);
    int x = big;
    for (uint8_t i = 0; i < 33; i++) x = choose(i % 11, x) + 1000;
    printf("switch %d, pointers %ld %ld\n", x, apply(0, 1001), apply(1, 123456789));
    printf("fibonacci %u\n", fibonacci(small + 5));
    int depth = setjmp(escape);
    if (!depth) descend(0);
    printf_P(PSTR("longjmp %d, flash %u\n"), depth, pgm_read_word(&primes[small - 3]));
    use_heap();
    use_floats();
    _delay_us(20);
    _delay_ms(3);
    _delay_ms(50);
    __asm__ volatile("sleep\n\t.word 0xFFFF");
}
