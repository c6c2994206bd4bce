/* A frame on the CAN bus. */
#ifndef MCP2515_H
#define MCP2515_H

#include <stdint.h>

#include "kilogrid.h"

#define CAN_MESSAGE_SIZE 8
#define CAN_MESSAGE_PAYLOAD 6

typedef struct {
    uint16_t id; /* CAN_message_tx fills it in from the address. */
    struct {
        int8_t rtr : 1;
        uint8_t length : 4;
    } header;
    uint8_t data[CAN_MESSAGE_SIZE]; /* The first is a CAN_message_type_t. */
} CAN_message_t;

/* Returns 0 if three frames are waiting for the bus already. */
uint8_t mcp2515_send_message(CAN_message_t *frame);

#endif
