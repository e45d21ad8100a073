/* The ATmega328P, as on an Arduino Uno: timer 1 ticks, and text goes to the serial port at 1 Mbaud. */
#include "board.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

static volatile bool ticked;

ISR(TIMER1_COMPA_vect)
{
    ticked = true;
}

/* The timer has 16 bits, which is up to 1,048 ms at 16 MHz. */
void board_start_timer(uint16_t milliseconds)
{
    TCCR1B = _BV(WGM12) | _BV(CS12); /* counts the clock / 256, and restarts at OCR1A */
    OCR1A = (uint16_t)((((F_CPU / 256u) * milliseconds) / 1000u) - 1u);
    TCNT1 = 0u;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
}

bool board_wait_for_tick(void)
{
    cli();
    const bool on_time = !ticked;
    SMCR = _BV(SE);
    while (!ticked) {
        sei(); /* takes effect one instruction later, so no tick is slept through */
        sleep_cpu();
        cli();
    }
    ticked = false;
    sei();
    return on_time;
}

void board_print(const char *text)
{
    UCSR0B = _BV(TXEN0);
    for (const char *next = text; *next != '\0'; next++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = (uint8_t)*next;
    }
}

/* Sleep without interrupts is for ever, and ends simavr. */
void board_stop(bool passed)
{
    (void)passed;
    cli();
    SMCR = _BV(SE);
    for (;;) {
        sleep_cpu();
    }
}
