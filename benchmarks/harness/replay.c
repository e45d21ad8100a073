/* Times one solver over a recorded run. The solver's file defines `restart` and `one_sample`. */
#define _POSIX_C_SOURCE 199309L
#include <time.h>

void restart(void);
void one_sample(int k);

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * (double)(time.tv_sec % 100000) + (double)time.tv_nsec;
}

/* The mean time per sample, with no clock inside the loop. */
double time_pass(int samples)
{
    restart();
    const double start = now();
    for (int k = 0; k < samples; k++) {
        one_sample(k);
    }
    return (now() - start) / samples;
}

/* Each sample's own time, less what reading the clock takes. */
void time_samples(int samples, double *times)
{
    double last = now();
    for (int k = 0; k < 999; k++) {
        now();
    }
    const double reading = (now() - last) / 1000;
    restart();
    last = now();
    for (int k = 0; k < samples; k++) {
        one_sample(k);
        const double next = now();
        times[k] = next - last - reading;
        last = next;
    }
}
