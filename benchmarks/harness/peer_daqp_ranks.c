/* Replays ready-made QPs through DAQP's hierarchical mode. Its workspace is allocated once, and it warm-starts by itself. */
#include <string.h>

#include "api.h"
#include "utils.h"

static DAQPWorkspace work;
static DAQPProblem qp;
static DAQPResult result;
static double *hessian, *matrix, *linear, *upper, *lower, *moves;
static int n, m, mask, levels, ready, ends[16], sense[100000];

void load(double **arrays, const int *settings)
{
    hessian = arrays[0], matrix = arrays[1], linear = arrays[2], upper = arrays[3], lower = arrays[4], moves = arrays[5];
    n = settings[0], m = settings[1], levels = settings[3];
    mask = DAQP_UPDATE_v | DAQP_UPDATE_d | (settings[2] ? DAQP_UPDATE_unconstrained : 0);
    memcpy(ends, settings + 4, (size_t)levels * sizeof(int));
}

void restart(void)
{
    if (ready) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    memset(&work, 0, sizeof work);
    memset(sense, 0, sizeof sense);
    qp = (DAQPProblem){n, m, n, hessian, linear, matrix, upper, lower, sense, ends, levels, 0};
    ready = setup_daqp(&qp, &work, NULL) >= 0;
}

void one_sample(int k)
{
    qp.f = linear + k * n;
    qp.bupper = upper + k * m;
    qp.blower = lower + k * m;
    result.x = moves + k * n;
    daqp_update_ldp(mask, &work, &qp);
    daqp_solve(&result, &work);
}
