/* Replays ready-made QPs through DAQP. Its workspace is allocated once, and it warm-starts by itself. */
#include <string.h>

#include "api.h"
#include "utils.h"

static DAQPWorkspace work;
static DAQPProblem qp;
static DAQPResult result;
static double *hessian, *matrix, *linear, *upper, *lower, *softness, *moves;
static int n, m, varying, mask, ready, sense[100000];

void load(double **arrays, const int *settings)
{
    hessian = arrays[0], matrix = arrays[1], linear = arrays[2], upper = arrays[3], lower = arrays[4];
    softness = arrays[5], moves = arrays[6];
    n = settings[0], m = settings[1], varying = settings[2];
    mask = DAQP_UPDATE_v | DAQP_UPDATE_d | (varying ? DAQP_UPDATE_Rinv | DAQP_UPDATE_M : 0);
    mask |= settings[3] ? DAQP_UPDATE_unconstrained : 0;
}

void restart(void)
{
    if (ready) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
    memset(&work, 0, sizeof work);
    for (int i = 0; i < m; i++) {
        sense[i] = softness[i] > 0 ? DAQP_SOFT : 0;
    }
    qp = (DAQPProblem){n, m, n, hessian, linear, matrix, upper, lower, sense, NULL, 0, 0};
    ready = setup_daqp(&qp, &work, NULL) >= 0;
    daqp_set_soft_weights(&work, softness, softness, NULL, NULL);
}

void one_sample(int k)
{
    qp.H = hessian + varying * k * n * n;
    qp.A = matrix + varying * k * (m - n) * n;
    qp.f = linear + k * n;
    qp.bupper = upper + k * m;
    qp.blower = lower + k * m;
    result.x = moves + k * n;
    daqp_update_ldp(mask, &work, &qp);
    daqp_solve(&result, &work);
}
