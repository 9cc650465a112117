/* All that the program needs of its board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

void uart_write(const uint8_t *bytes, uint32_t count);

#endif
