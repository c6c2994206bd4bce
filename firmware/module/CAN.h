/* Talking to other modules and to the dispatcher. */
#ifndef __CAN_H__
#define __CAN_H__

#include "mcp2515.h"
#include "platform.h"

/* The numbers that are left out are the dispatcher's commands. */
typedef enum {
    CAN_MODULE_USER = 0,
    CAN_TRACKING_KILOBOT = 17,
    CAN_KILOBOT_DATA = 18,
    CAN_MODULE_DATA = 19,
    CAN_MODULE_TO_MODULE = 22
} CAN_message_type_t;

typedef void (*CAN_message_rx_t)(CAN_message_t *);
typedef void (*CAN_message_tx_success_t)(void);

extern CAN_message_rx_t module_CAN_message_rx;
extern CAN_message_tx_success_t module_CAN_message_tx_success;

void init_CAN_message(CAN_message_t *frame);
/* Returns 0 if the frame was not taken. */
uint8_t CAN_message_tx(CAN_message_t *frame, kilogrid_address_t to);
kilogrid_address_t get_coord_from_CAN_ID(CAN_message_t *frame);
/* Make the frame that becomes a row of the tracking log. `bytes` are seven. */
void serialize_tracking_message(CAN_message_t *frame, uint8_t cell, const void *bytes);

#endif
