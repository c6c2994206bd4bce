/* Choose the best of some sites, which exist only in an overhead controller.
 *
 * The controller is a virtual sensor: it tells robots that stand on a site which it is and how
 * good. An undecided robot (green) takes up a site that it finds or hears of (1 red, 2 blue, 3 yellow). It
 * then advertises that site, the more often the better it is, and hearing of another site makes
 * it undecided again.
 */
#include <kilolib.h>
#include <stdlib.h>

/* A SENSOR message has three of ARK's slots: 10 bits of uid, 4 of site, and 10 of quality (to 100).
 * An ADVERT holds a site and its quality. */
enum { SENSOR = 0, ADVERT = 2 };
#define UNDECIDED 0

uint16_t step_ms = 3000;
uint8_t site = UNDECIDED;
uint8_t quality;

typedef struct {
    uint8_t site, quality;
} report_t;

static volatile report_t sensed, heard;
static volatile uint8_t is_listening, is_advertising;
static message_t advert;

static void receive(message_t *message, distance_measurement_t *strength) {
    const uint8_t *data = message->data;
    if (!is_listening) return;
    if (message->type == ADVERT) heard = (report_t){data[0], data[1]};
    for (uint8_t at = 0; message->type == SENSOR && at < sizeof message->data; at += 3) {
        uint16_t uid = data[at] << 2 | data[at + 1] >> 6;
        if (uid == kilo_uid) sensed = (report_t){data[at + 1] >> 2 & 15, data[at + 2]};
    }
}

static message_t *transmit(void) { return is_advertising ? &advert : NULL; }

static void decide(void) {
    if (site == UNDECIDED) {
        report_t news = sensed.site ? sensed : heard;
        site = news.site;
        quality = news.quality;
    } else if (heard.site && heard.site != site) {
        site = UNDECIDED;
    }
    sensed.site = heard.site = UNDECIDED;

    static const uint8_t colours[] = {RGB(0, 3, 0), RGB(3, 0, 0), RGB(0, 0, 3), RGB(3, 3, 0)};
    set_color(colours[site % sizeof colours]);
    advert = (message_t){.data = {site, quality}, .type = ADVERT};
    advert.crc = message_crc(&advert);
}

static void wander(void) {
    uint8_t draw = rand() % 6;
    spinup_motors();
    if (draw == 0) set_motors(kilo_turn_left, 0);
    if (draw == 1) set_motors(0, kilo_turn_right);
    if (draw > 1) set_motors(kilo_straight_left, kilo_straight_right);
}

void setup(void) { srand((uint16_t)rand_hard() << 8 | rand_hard()); }

void loop(void) {
    /* The callbacks interrupt loop(), so they are held off while it uses what they share. */
    is_listening = is_advertising = 0;
    decide();
    is_advertising = site != UNDECIDED && rand() % 100 < quality;
    is_listening = 1;

    wander();
    delay(step_ms);
}

int main(void) {
    kilo_init();
    kilo_message_rx = receive;
    kilo_message_tx = transmit;
    kilo_start(setup, loop);
    return 0;
}
