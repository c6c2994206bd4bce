/* Choose the best of up to three sites, by the rule that well-mixed models describe.
 *
 * An overhead controller tells each robot which site it stands on, if any, and how good that is.
 * A committed robot names its site in a share of its messages that equals the site's quality. At
 * each update, a robot may give up its site. Otherwise an undecided one takes up the site that it
 * stands on or last heard of, and one that last heard of another site becomes undecided.
 */
#include <kilolib.h>
#include <stdlib.h>
#include <util/atomic.h>

/* A SENSOR message has three of ARK's slots: 10 bits of uid, 4 of site, and 10 of quality (to 100).
 * An ADVERT holds a site and its quality. */
enum { SENSOR = 0, ADVERT = 2 };
enum { UNDECIDED = 0, MOVES_PER_UPDATE = 3 };

typedef struct {
    uint8_t site, quality;
} option_t;

uint16_t update_ms = 9000;
uint8_t giving_up_percent = 5;
option_t choice;

static volatile option_t sensed, heard;
static message_t advert;

static void receive(message_t *message, distance_measurement_t *strength) {
    const uint8_t *data = message->data;
    if (message->type == ADVERT) heard = (option_t){data[0], data[1]};
    for (uint8_t at = 0; message->type == SENSOR && at < sizeof message->data; at += 3) {
        uint16_t uid = data[at] << 2 | data[at + 1] >> 6;
        if (uid == kilo_uid) sensed = (option_t){data[at + 1] >> 2 & 15, data[at + 2]};
    }
}

static message_t *transmit(void) {
    uint8_t site = rand() % 100 < choice.quality ? choice.site : UNDECIDED;
    advert = (message_t){.data = {site, choice.quality}, .type = ADVERT};
    advert.crc = message_crc(&advert);
    return &advert;
}

static void update(void) {
    if (choice.site == UNDECIDED) {
        choice = sensed.site ? sensed : heard;
    } else if ((heard.site && heard.site != choice.site) || rand() % 100 < giving_up_percent) {
        choice.site = UNDECIDED;
    }
    heard.site = UNDECIDED;
}

static void wander(uint8_t draw) {
    spinup_motors();
    set_motors(draw == 0 ? 0 : kilo_straight_left, draw == 1 ? 0 : kilo_straight_right);
}

void setup(void) {
    srand((uint16_t)rand_hard() << 8 | rand_hard());
    delay((uint32_t)rand_hard() * update_ms / 256); /* so that robots do not update in step */
}

void loop(void) {
    static const uint8_t colours[] = {RGB(0, 3, 0), RGB(3, 0, 0), RGB(0, 0, 3), RGB(3, 3, 0)};
    ATOMIC_BLOCK(ATOMIC_FORCEON) { update(); }
    set_color(colours[choice.site % sizeof colours]);
    for (uint8_t move = 0; move < MOVES_PER_UPDATE; move++) {
        wander(rand_hard() % 6);
        delay(update_ms / MOVES_PER_UPDATE);
    }
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx = transmit;
    kilo_start(setup, loop);
    return 0;
}
