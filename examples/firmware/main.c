/* A timer-driven control loop. It prints each sample's number and inputs, in millionths, then PASS or FAIL. */
#include "board.h"
#include "column.h"
#include "wood_berry.h"

/* The column is simulated, so a tick may stand for its sample time of one minute. */
enum { TICK_MILLISECONDS = 25, SAMPLES = 160, FEED_STEPS_AT = 60 };

static wood_berry_controller controller;

static void print_number(int32_t number, const char *after)
{
    char text[12] = {0};
    char *first = &text[sizeof(text) - 1u];
    int32_t left = (number < 0) ? -number : number;
    do {
        *--first = (char)('0' + (left % 10));
        left /= 10;
    } while (left > 0);
    if (number < 0) {
        *--first = '-';
    }
    board_print(first);
    board_print(after);
}

static bool is_near(float value, float wanted)
{
    return (value > (wanted - 0.01f)) && (value < (wanted + 0.01f));
}

int main(void)
{
    const wood_berry_real setpoint[WOOD_BERRY_OUTPUTS] = {0.8f, -0.3f};
    wood_berry_real u[WOOD_BERRY_INPUTS] = {0.0f, 0.0f};
    wood_berry_real y[WOOD_BERRY_OUTPUTS];
    wood_berry_real z[WOOD_BERRY_DISTURBANCES] = {0.0f};

    wood_berry_init(&controller);
    column_measure(y);
    bool sound = wood_berry_reset(&controller, u, y, z) == WOOD_BERRY_OK;

    board_start_timer(TICK_MILLISECONDS);
    for (int sample = 0; sample < SAMPLES; sample++) {
        const bool on_time = board_wait_for_tick();
        column_measure(y);
        z[WOOD_BERRY_DISTURBANCE_FEED] = (sample < FEED_STEPS_AT) ? 0.0f : 0.1f;
        const wood_berry_status status = wood_berry_step(&controller, y, setpoint, z, u);
        column_advance(u, z[WOOD_BERRY_DISTURBANCE_FEED]);

        sound = sound && on_time && (status == WOOD_BERRY_OK);
        print_number(sample, " ");
        print_number((int32_t)(u[WOOD_BERRY_INPUT_REFLUX] * 1e6f), " ");
        print_number((int32_t)(u[WOOD_BERRY_INPUT_STEAM] * 1e6f), "\n");
    }

    const bool passed = sound && is_near(y[0], setpoint[0]) && is_near(y[1], setpoint[1]);
    board_print(passed ? "PASS\n" : "FAIL\n");
    board_stop(passed);
    return 0;
}
