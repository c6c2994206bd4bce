/* Follows a table of reactions with known rates, by listening to others' states. */
#include <kilolib.h>
#include <stdlib.h>

enum { ANY = 9 };

/* A robot in `from` that last heard `first`, and `second` before that, turns to `to`. */
struct { uint8_t from, first, second, to; float chance; } rules[8];
uint8_t below[4] = {255};  /* A robot starts in the first state whose bound is above its uid. */
uint8_t zealot_stride = 255;
uint8_t stay_updates[4];   /* It leaves this state for the next after exactly so many updates. */
uint8_t is_clocked;        /* Otherwise an update comes with a chance of 1 in 32 per pass. */
uint8_t state, age;

static message_t messages[4];
static volatile uint8_t heard[2] = {ANY, ANY};

static message_t *transmit(void) { return &messages[state]; }

static void receive(message_t *message, distance_measurement_t *strength) {
    heard[1] = heard[0];
    heard[0] = message->data[0];
}

static void update(void) {
    float draw = random() / 2147483648.0;
    if (stay_updates[state] && ++age == stay_updates[state]) {
        state = stay_updates[state + 1] ? state + 1 : 0;
        age = 0;
        return;
    }
    for (uint8_t i = 0; i < 8; i++) {
        if (rules[i].from != state) continue;
        if (rules[i].first != ANY && rules[i].first != heard[0]) continue;
        if (rules[i].second != ANY && rules[i].second != heard[1]) continue;
        if ((draw -= rules[i].chance) < 0) {
            state = rules[i].to;
            return;
        }
    }
}

void setup(void) {
    srandom((uint32_t)rand_hard() << 16 | (uint16_t)rand_hard() << 8 | rand_hard());
    for (uint8_t i = 0; i < 4; i++) {
        messages[i].data[0] = i;
        messages[i].crc = message_crc(&messages[i]);
    }
    while (kilo_uid >= below[state]) state++;
    delay(random() % 1000 + 1000);
}

/* Either way, there is an update every 8 s on average. */
void loop(void) {
    if ((kilo_uid + 1) % zealot_stride && (is_clocked || random() % 32 == 0)) update();
    delay(is_clocked ? 8000 : 250);
}

int main(void) {
    kilo_init();
    kilo_message_tx = transmit;
    kilo_message_rx = receive;
    kilo_start(setup, loop);
}
