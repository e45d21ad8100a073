#include "column.h"

enum { OUTPUTS = 2, COLUMNS = 3, LONGEST_DELAY = 8 };

typedef struct {
    float gain;
    float pace; /* 1 - exp(-1 / time constant) */
    int delay;
} lag;

static const lag lags[OUTPUTS][COLUMNS] = {
    {{12.8f, 0.05812267f, 1}, {-18.9f, 0.04650305f, 3}, {3.8f, 0.06491149f, 8}},
    {{6.6f, 0.08766052f, 7}, {-19.4f, 0.06708804f, 3}, {4.9f, 0.07295908f, 3}}
};

static float past[LONGEST_DELAY + 1][COLUMNS]; /* row d has what was applied d minutes ago */
static float response[OUTPUTS][COLUMNS];

void column_measure(float y[2])
{
    for (int o = 0; o < OUTPUTS; o++) {
        y[o] = response[o][0] + response[o][1] + response[o][2];
    }
}

void column_advance(const float u[2], float feed)
{
    const float applied[COLUMNS] = {u[0], u[1], feed};
    for (int j = 0; j < COLUMNS; j++) {
        for (int d = LONGEST_DELAY; d > 0; d--) {
            past[d][j] = past[d - 1][j];
        }
        past[0][j] = applied[j];
        for (int o = 0; o < OUTPUTS; o++) {
            const lag *channel = &lags[o][j];
            response[o][j] += channel->pace * ((channel->gain * past[channel->delay][j]) - response[o][j]);
        }
    }
}
