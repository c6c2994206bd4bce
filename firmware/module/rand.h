#ifndef __RAND_H__
#define __RAND_H__

#include <stdint.h>

uint8_t rand_hard(void);
uint8_t rand_soft(void);
void rand_set_seed(uint8_t seed);

#endif
