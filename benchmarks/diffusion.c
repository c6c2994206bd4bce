/* Two substances that react and diffuse between robots, in floats. Every pass takes a step, so
 * this never settles. Messages carry each amount as a logarithm in one byte. */
#include <kilombo.h>
#include <math.h>

#define SLOTS 16
#define STEP 0.01f

typedef struct {
    float amounts[2], weight;
} neighbour_t;

typedef struct {
    struct {
        volatile uint8_t is_new, codes[2], distance_mm;
    } mail[SLOTS];
    neighbour_t table[SLOTS];
    float amounts[2];
    message_t out;
    volatile uint8_t is_composing;
} USERDATA;

REGISTER_USERDATA(USERDATA)

static const float SPREADS[2] = {0.05f, 1.0f};

void hear(message_t *message, distance_measurement_t *signal) {
    uint8_t slot = message->data[0] % SLOTS;
    mydata->mail[slot].codes[0] = message->data[1];
    mydata->mail[slot].codes[1] = message->data[2];
    mydata->mail[slot].distance_mm = estimate_distance(signal);
    mydata->mail[slot].is_new = 1;
}

message_t *speak(void) { return mydata->is_composing ? 0 : &mydata->out; }

void read_mail(void) {
    for (uint8_t slot = 0; slot < SLOTS; slot++) {
        if (!mydata->mail[slot].is_new) continue;
        mydata->mail[slot].is_new = 0;
        for (uint8_t kind = 0; kind < 2; kind++)
            mydata->table[slot].amounts[kind] = pow(2, mydata->mail[slot].codes[kind] / 32.0f - 4);
        mydata->table[slot].weight = 1 / sqrt(mydata->mail[slot].distance_mm);
    }
}

void react(void) {
    float *own = mydata->amounts, growth = own[0] * own[0] * own[1];
    float rates[2] = {0.2f - own[0] + growth, 0.9f - growth};
    for (uint8_t kind = 0; kind < 2; kind++) {
        float inflow = 0;
        for (uint8_t slot = 0; slot < SLOTS; slot++)
            inflow += mydata->table[slot].weight * (mydata->table[slot].amounts[kind] - own[kind]);
        own[kind] += STEP * (rates[kind] + SPREADS[kind] * inflow);
    }
}

void compose(void) {
    mydata->is_composing = 1;
    mydata->out.data[0] = kilo_uid;
    for (uint8_t kind = 0; kind < 2; kind++)
        mydata->out.data[1 + kind] = fmin(fmax(32 * (4 + log(mydata->amounts[kind]) / M_LN2), 0), 255);
    mydata->out.crc = message_crc(&mydata->out);
    mydata->is_composing = 0;
}

void setup(void) {
    for (uint8_t slot = 0; slot < SLOTS; slot++) {
        mydata->mail[slot].is_new = 0;
        mydata->table[slot] = (neighbour_t){{0, 0}, 0};
    }
    mydata->amounts[0] = 1 + rand_hard() / 512.0f;
    mydata->amounts[1] = 0.8f;
    compose();
}

void loop(void) {
    read_mail();
    react();
    set_color(mydata->amounts[0] > 1.1f ? RGB(0, 3, 0) : RGB(0, 0, 0));
    compose();
}

int main(void) {
    kilo_init();
    kilo_message_rx = hear;
    kilo_message_tx = speak;
    kilo_start(setup, loop);
    return 0;
}
