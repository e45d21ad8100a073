/* What the control loop needs from a board. Write these four for yours. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

void board_start_timer(uint16_t milliseconds);

/* Sleeps until the timer's next tick. Returns false where that had already passed: a sample was late. */
bool board_wait_for_tick(void);

void board_print(const char *text);

/* Does not return. */
void board_stop(bool passed);

#endif
