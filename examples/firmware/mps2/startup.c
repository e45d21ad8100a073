/* The vector table, and what runs before main. */
#include "board.h"

#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define FPU_FULL_ACCESS (0xFu << 20)

/* From the linker script. */
extern uint32_t data_in_flash[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

int main(void);
void reset_handler(void);
void systick_handler(void);

void reset_handler(void)
{
    /* The FPU is off after a reset, and the first floating-point instruction would fault. */
    CPACR |= FPU_FULL_ACCESS;
    __asm__ volatile("dsb\n\tisb" ::: "memory");

    const uint32_t *from = data_in_flash;
    for (uint32_t *to = data_start; to < data_end; to++) {
        *to = *from++;
    }
    for (uint32_t *to = bss_start; to < bss_end; to++) {
        *to = 0u;
    }
    board_stop(main() == 0);
}

static void fault_handler(void)
{
    board_print("FAIL: fault\n");
    board_stop(false);
}

/* Other faults are disabled, so they arrive as hard faults. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*nmi)(void);
    void (*hard_fault)(void);
    void (*unused[11])(void);
    void (*systick)(void);
} vectors = {stack_top, reset_handler, fault_handler, fault_handler, {0}, systick_handler};
