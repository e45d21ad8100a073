/* The MPS2 AN386: SysTick is the timer, and text goes to the debugger or emulator by semihosting. */
#include "board.h"

#define CLOCK_HZ 25000000u
#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010u)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014u)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018u)
#define SYSTICK_RUN_AND_INTERRUPT 7u

enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18, EXIT_NORMALLY = 0x20026, EXIT_WITH_ERROR = 0x20023 };

static volatile bool ticked;

void systick_handler(void);

void systick_handler(void)
{
    ticked = true;
}

/* SysTick has 24 bits, which is up to 671 ms at this clock. */
void board_start_timer(uint16_t milliseconds)
{
    SYSTICK_RELOAD = ((CLOCK_HZ / 1000u) * milliseconds) - 1u;
    SYSTICK_VALUE = 0u;
    SYSTICK_CONTROL = SYSTICK_RUN_AND_INTERRUPT;
}

bool board_wait_for_tick(void)
{
    /* Interrupts are masked from the test to the sleep, or a tick between the two would be slept through. */
    __asm__ volatile("cpsid i" ::: "memory");
    const bool on_time = !ticked;
    while (!ticked) {
        __asm__ volatile("wfi\n\tcpsie i\n\tisb\n\tcpsid i" ::: "memory");
    }
    ticked = false;
    __asm__ volatile("cpsie i" ::: "memory");
    return on_time;
}

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void board_print(const char *text)
{
    semihost(SYS_WRITE0, (uintptr_t)text);
}

void board_stop(bool passed)
{
    semihost(SYS_EXIT, passed ? EXIT_NORMALLY : EXIT_WITH_ERROR);
    for (;;) {
    }
}
