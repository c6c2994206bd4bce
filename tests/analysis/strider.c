/* Long straight legs, so that a few minutes of tracks show each robot's veer. */
#include <kilolib.h>

void setup(void) { rand_seed(rand_hard()); }

void loop(void) {
    spinup_motors();
    set_motors(kilo_straight_left, kilo_straight_right);
    delay(20000 + 100U * rand_soft());
    set_motors(kilo_turn_left, 0);
    delay(20U * rand_soft());
}

int main(void) {
    kilo_init();
    kilo_start(setup, loop);
}
