/* The floor for analytic DMC: each input's gains times one vector. COUNT and INPUTS are set when compiling,
 * and the compiler may reorder the sum, so that it vectorises.
 */
static double *gains, *values, *moves;

void load(double **arrays, const int *settings)
{
    (void)settings;
    gains = arrays[0], values = arrays[1], moves = arrays[2];
}

void restart(void) {}

void one_sample(int k)
{
    for (int j = 0; j < INPUTS; j++) {
        double sum = 0;
        for (int i = 0; i < COUNT; i++) {
            sum += gains[j * COUNT + i] * values[i];
        }
        moves[k * INPUTS + j] = sum;
    }
}
