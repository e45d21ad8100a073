/* Runs the controller named `lasting` for ten million samples, against the lags in plant.h, under a load.
 * The scenario repeats every 2,000 samples. Prints the settled error and the largest number in the
 * controller's state, for an early repeat and for the last one.
 */
#include <stdio.h>

#include "lasting.h"
#include "plant.h"

#define COLUMNS (LASTING_INPUTS + LASTING_DISTURBANCES)

static lasting_controller c;
static double state[LASTING_OUTPUTS][COLUMNS], past[16][COLUMNS];

static double size(double value)
{
    return value < 0 ? -value : value;
}

int main(void)
{
    float y[LASTING_OUTPUTS], setpoint[LASTING_OUTPUTS], u[LASTING_INPUTS], z[1] = {0};
    lasting_init(&c);
    for (long k = 0; k < 10000000; k++) {
        double error = 0, largest = 0;
        for (int o = 0; o < LASTING_OUTPUTS; o++) {
            double sum = 0;
            for (int j = 0; j < COLUMNS; j++) {
                sum += state[o][j];
            }
            y[o] = (float)sum;
            setpoint[o] = (float)(SETPOINT[o] * (k % 2000 < 1000 ? 1.0 : 0.7));
            error += size(sum - setpoint[o]) / size(SETPOINT[o]);
        }
        if (lasting_step(&c, y, setpoint, z, u) & LASTING_NOT_CONVERGED) {
            return 1;
        }
        for (int j = 0; j < LASTING_INPUTS; j++) {
            past[k % 16][j] = u[j] + LOAD;
        }
        for (int o = 0; o < LASTING_OUTPUTS; o++) {
            for (int j = 0; j < LASTING_INPUTS; j++) {
                state[o][j] = POLE[o][j] * state[o][j] + GAIN[o][j] * past[(k + 16 - DELAY[o][j]) % 16][j];
            }
        }
        if (k == 19999 || k == 9999999) {
            for (size_t i = 0; i < sizeof c.future / sizeof c.future[0][0]; i++) {
                const double value = size(((float *)c.future)[i]);
                largest = value > largest ? value : largest;
            }
            printf("%g %g\n", error, largest);
        }
    }
    return 0;
}
