/* Replays measurements through a generated controller named `timed`. */
#include <stddef.h>

#include "timed.h"

static timed_controller controller __attribute__((aligned(64)));
static double *rest, *y, *setpoint, *z, *u;
static int chooses_setpoint;

/* rest has u, y and z. The others have one row per sample. */
void load(double **arrays, const int *settings)
{
    rest = arrays[0], y = arrays[1], setpoint = arrays[2], z = arrays[3], u = arrays[4];
    chooses_setpoint = settings[0];
}

void restart(void)
{
    timed_init(&controller);
    timed_reset(&controller, rest, rest + TIMED_INPUTS, rest + TIMED_INPUTS + TIMED_OUTPUTS);
}

void one_sample(int k)
{
    timed_step(&controller, y + k * TIMED_OUTPUTS, chooses_setpoint ? NULL : setpoint + k * TIMED_OUTPUTS,
               z + k * TIMED_DISTURBANCES, u + k * TIMED_INPUTS);
}
