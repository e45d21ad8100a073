/* Replays measurements through a controller named `timed`. With PRICED, each sample brings a band and prices too. */
#include <stddef.h>

#include "timed.h"

#define N TIMED_PREDICTION_HORIZON

static timed_controller controller __attribute__((aligned(64)));
static double *rest, *y, *setpoint, *z, *news, u[TIMED_INPUTS];
static int z_size;

/* rest has u, y and z. The others have one row per sample, and that of news has N each of min, max and tariff. */
void load(double **arrays, const int *settings)
{
    rest = arrays[0], y = arrays[1], setpoint = arrays[2], z = arrays[3], news = arrays[4];
    z_size = settings[0];
}

void restart(void)
{
    timed_init(&controller);
    timed_reset(&controller, rest, rest + TIMED_INPUTS, rest + TIMED_INPUTS + TIMED_OUTPUTS);
}

void one_sample(int k)
{
#ifdef PRICED
    timed_set_output_schedule(&controller, 0, news + 3 * k * N, news + (3 * k + 1) * N);
    timed_set_input_tariff(&controller, 0, news + (3 * k + 2) * N, N);
#endif
    timed_step(&controller, y + k * TIMED_OUTPUTS, setpoint + k * TIMED_OUTPUTS, z + k * z_size, u);
}
