/* The cells' LEDs. */
#ifndef KILOGRID_MODULE_LED_H
#define KILOGRID_MODULE_LED_H

#include "module.h"

typedef enum { LED_OFF, RED, GREEN, YELLOW, BLUE, MAGENTA, CYAN, WHITE } color_t;
/* Any value up to 255 works. ADJUSTED is that of the functions which take none. */
typedef enum { LOW = 5, ADJUSTED = 32, MEDIUM = 122, HIGH = 240 } brightness_t;

void set_LED(cell_num_t cell, color_t colour);
void set_LED_with_brightness(cell_num_t cell, color_t colour, brightness_t brightness);
void set_all_LEDs(color_t colour);
void set_all_LEDs_with_brightness(color_t colour, brightness_t brightness);
void set_all_LEDs_hex(uint8_t red_green_blue[]);

#endif
