/* Replays ready-made mixed-integer QPs through DAQP's branch and bound. It warm-starts the root by itself. */
#include <string.h>

#include "api.h"
#include "utils.h"

static DAQPWorkspace work;
static DAQPProblem qp;
static DAQPResult result;
static double *hessian, *matrix, *linear, *upper, *lower, *softness, *is_binary, *starts, *found;
static int n, m, presolves, has_start, ready, sense[100000];

void load(double **arrays, const int *settings)
{
    hessian = arrays[0], matrix = arrays[1], linear = arrays[2], upper = arrays[3], lower = arrays[4];
    softness = arrays[5], is_binary = arrays[6], starts = arrays[7], found = arrays[8];
    n = settings[0], m = settings[1], presolves = settings[2], has_start = settings[3];
}

void restart(void)
{
    if (ready) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    memset(&work, 0, sizeof work);
    for (int i = 0; i < m; i++) {
        sense[i] = softness[i] > 0 ? DAQP_SOFT : i < n && is_binary[i] > 0 ? DAQP_BINARY : 0;
    }
    qp = (DAQPProblem){n, m, n, hessian, linear, matrix, upper, lower, sense, NULL, 0, 0};
    allocate_daqp_settings(&work);
    work.settings->presolve = presolves;
    ready = setup_daqp(&qp, &work, NULL) >= 0;
    daqp_set_soft_weights(&work, softness, softness, NULL, NULL);
}

void one_sample(int k)
{
    qp.f = linear + k * n;
    qp.bupper = upper + k * m;
    qp.blower = lower + k * m;
    result.x = found + k * n;
    daqp_update_ldp(DAQP_UPDATE_v | DAQP_UPDATE_d, &work, &qp);
    if (has_start) {
        daqp_set_primal_start(&work, starts + k * n);
    }
    daqp_solve(&result, &work);
}
