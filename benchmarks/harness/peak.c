/* The core's peak: 12 independent chains of vector multiply-adds, 4,800 numbers per sample, all in registers. */
typedef double vec __attribute__((vector_size(32), aligned(8)));
static vec *sums;

void load(double **arrays, const int *settings)
{
    (void)settings;
    sums = (vec *)arrays[0];
}

void restart(void) {}

void one_sample(int k)
{
    vec chain[12];
    const vec factor = sums[12];
    (void)k;
    for (int i = 0; i < 12; i++) {
        chain[i] = sums[i];
    }
    for (int round = 0; round < 100; round++) {
        for (int i = 0; i < 12; i++) {
            chain[i] = chain[i] * factor + factor;
        }
    }
    for (int i = 0; i < 12; i++) {
        sums[i] = chain[i];
    }
}
