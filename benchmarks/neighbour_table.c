/* Hop counts from robot 0, in the style of much research firmware: a queue of messages, a table of
 * neighbours that expire, and a message that is rebuilt under a lock at every pass. */
#include <kilombo.h>

#define QUEUE 16
#define MOST_NEIGHBOURS 20
#define STALE_TICKS 64
#define UNKNOWN 255

typedef struct {
    message_t message;
    distance_measurement_t signal;
} heard_t;

typedef struct {
    uint16_t uid;
    uint8_t hops, distance_mm;
    uint32_t heard_at;
} neighbour_t;

typedef struct {
    heard_t queue[QUEUE];
    neighbour_t table[MOST_NEIGHBOURS];
    message_t out;
    volatile uint8_t first, next, is_composing;
    uint8_t known, hops;
} USERDATA;

REGISTER_USERDATA(USERDATA)

void hear(message_t *message, distance_measurement_t *signal) {
    mydata->queue[mydata->next].message = *message;
    mydata->queue[mydata->next].signal = *signal;
    mydata->next = (mydata->next + 1) % QUEUE;
}

message_t *speak(void) { return mydata->is_composing ? 0 : &mydata->out; }

void enter(heard_t *heard) {
    uint8_t *data = heard->message.data, place = 0;
    uint16_t uid = data[0] | data[1] << 8;
    while (place < mydata->known && mydata->table[place].uid != uid) place++;
    if (place == MOST_NEIGHBOURS) return;
    if (place == mydata->known) mydata->known++;
    mydata->table[place] =
        (neighbour_t){uid, data[2], estimate_distance(&heard->signal), kilo_ticks};
}

void drop_stale(void) {
    for (uint8_t place = mydata->known; place-- > 0;)
        if (kilo_ticks - mydata->table[place].heard_at > STALE_TICKS)
            mydata->table[place] = mydata->table[--mydata->known];
}

void compose(void) {
    mydata->is_composing = 1;
    mydata->out.data[0] = kilo_uid;
    mydata->out.data[1] = kilo_uid >> 8;
    mydata->out.data[2] = mydata->hops;
    mydata->out.crc = message_crc(&mydata->out);
    mydata->is_composing = 0;
}

void setup(void) {
    mydata->first = mydata->next = mydata->known = 0;
    mydata->hops = UNKNOWN;
    compose();
}

void loop(void) {
    for (; mydata->first != mydata->next; mydata->first = (mydata->first + 1) % QUEUE)
        enter(&mydata->queue[mydata->first]);
    drop_stale();
    uint8_t least = UNKNOWN - 1;
    for (uint8_t place = 0; place < mydata->known; place++)
        if (mydata->table[place].hops < least) least = mydata->table[place].hops;
    mydata->hops = kilo_uid ? least + 1 : 0;
    set_color(RGB(mydata->hops % 3, 0, 1));
    compose();
}

int main(void) {
    kilo_init();
    kilo_message_rx = hear;
    kilo_message_tx = speak;
    kilo_start(setup, loop);
    return 0;
}
