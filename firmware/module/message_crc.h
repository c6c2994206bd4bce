#ifndef __MESSAGE_CRC_H__
#define __MESSAGE_CRC_H__

#include "message.h"

uint16_t message_crc(const IR_message_t *message);

#endif
