/* Replays states through HPIPM: the cost x'x + u'u, with bounds on the inputs and soft bounds on the states.
 * The matrices are condensed once, and only the vectors at each sample. The solution is never expanded.
 */
#include <stdlib.h>
#include <string.h>

#include <blasfeo_common.h>
#include <hpipm_d_ocp_qp_dim.h>
#include <hpipm_d_ocp_qp.h>
#include <hpipm_d_ocp_qp_sol.h>
#include <hpipm_d_ocp_qp_ipm.h>
#include <hpipm_d_part_cond.h>

enum { MOST = 512 };
static struct d_ocp_qp_dim dim, short_dim;
static struct d_ocp_qp qp, short_qp;
static struct d_ocp_qp_sol solution;
static struct d_ocp_qp_ipm_arg options;
static struct d_ocp_qp_ipm_ws work;
static struct d_part_cond_qp_arg condensing;
static struct d_part_cond_qp_ws condensing_work;
static double *drifts, *moves;
static int n, m, blocks[MOST];
static void *solution_memory;

static void *memory(size_t size)
{
    return calloc(size + 64, 1);
}

static double *filled(double *values, int count, int stride, double value)
{
    memset(values, 0, sizeof(double) * count * stride);
    for (int i = 0; i < count; i++) {
        values[i * stride] = value;
    }
    return values;
}

/* A and B are by columns. `drifts` has A x for each sample. */
void load(double **arrays, const int *settings)
{
    static double values[MOST * MOST];
    const double *numbers = arrays[3], input = numbers[0], state = numbers[1], weight = numbers[2];
    const int horizon = settings[2], stages = settings[3];
    int indices[MOST], soft[MOST], one = 1, zero = 0, most = 60;
    double mu0 = numbers[3], tight = numbers[4], loose = 1e-2;
    n = settings[0], m = settings[1], drifts = arrays[2], moves = arrays[4];

    d_ocp_qp_dim_create(horizon, &dim, memory(d_ocp_qp_dim_memsize(horizon)));
    for (int k = 0; k <= horizon; k++) {
        const int states = k ? n : 0, inputs = k < horizon ? m : 0;
        d_ocp_qp_dim_set("nx", k, states, &dim), d_ocp_qp_dim_set("nu", k, inputs, &dim);
        d_ocp_qp_dim_set("nbx", k, states, &dim), d_ocp_qp_dim_set("nbu", k, inputs, &dim);
        d_ocp_qp_dim_set("nsbx", k, states, &dim);
    }
    d_ocp_qp_create(&dim, &qp, memory(d_ocp_qp_memsize(&dim)));
    for (int k = 0; k <= horizon; k++) {
        for (int i = 0; i < MOST; i++) {
            indices[i] = i, soft[i] = i + (k < horizon ? m : 0);
        }
        if (k < horizon) {
            d_ocp_qp_set_A(k, arrays[0], &qp), d_ocp_qp_set_B(k, arrays[1], &qp);
            d_ocp_qp_set_R(k, filled(values, m, m + 1, 1), &qp), d_ocp_qp_set_idxbu(k, indices, &qp);
            d_ocp_qp_set_lbu(k, filled(values, m, 1, -input), &qp), d_ocp_qp_set_ubu(k, filled(values, m, 1, input), &qp);
        }
        if (k) {
            d_ocp_qp_set_Q(k, filled(values, n, n + 1, 1), &qp);
            d_ocp_qp_set_idxbx(k, indices, &qp), d_ocp_qp_set_idxs(k, soft, &qp);
            d_ocp_qp_set_lbx(k, filled(values, n, 1, -state), &qp), d_ocp_qp_set_ubx(k, filled(values, n, 1, state), &qp);
            d_ocp_qp_set_Zl(k, filled(values, n, 1, weight), &qp), d_ocp_qp_set_Zu(k, values, &qp);
            d_ocp_qp_set_lls(k, filled(values, n, 1, -1), &qp), d_ocp_qp_set_lus(k, values, &qp);
        }
    }

    d_part_cond_qp_compute_block_size(horizon, stages, blocks);
    d_ocp_qp_dim_create(stages, &short_dim, memory(d_ocp_qp_dim_memsize(stages)));
    d_part_cond_qp_compute_dim(&dim, blocks, &short_dim);
    d_ocp_qp_create(&short_dim, &short_qp, memory(d_ocp_qp_memsize(&short_dim)));
    d_part_cond_qp_arg_create(stages, &condensing, memory(d_part_cond_qp_arg_memsize(stages)));
    d_part_cond_qp_arg_set_default(&condensing);
    d_part_cond_qp_ws_create(&dim, blocks, &short_dim, &condensing, &condensing_work,
                             memory(d_part_cond_qp_ws_memsize(&dim, blocks, &short_dim, &condensing)));
    d_part_cond_qp_cond(&qp, &short_qp, &condensing, &condensing_work);

    d_ocp_qp_ipm_arg_create(&short_dim, &options, memory(d_ocp_qp_ipm_arg_memsize(&short_dim)));
    d_ocp_qp_ipm_arg_set_default(SPEED, &options);
    d_ocp_qp_ipm_arg_set_ric_alg(&one, &options), d_ocp_qp_ipm_arg_set_warm_start(&one, &options);
    d_ocp_qp_ipm_arg_set_comp_res_pred(&zero, &options), d_ocp_qp_ipm_arg_set_iter_max(&most, &options);
    d_ocp_qp_ipm_arg_set_mu0(&mu0, &options), d_ocp_qp_ipm_arg_set_tol_comp(&tight, &options);
    d_ocp_qp_ipm_arg_set("tol_stat", &loose, &options);
    d_ocp_qp_ipm_arg_set_tol_eq(&loose, &options), d_ocp_qp_ipm_arg_set_tol_ineq(&loose, &options);
    d_ocp_qp_ipm_ws_create(&short_dim, &options, &work, memory(d_ocp_qp_ipm_ws_memsize(&short_dim, &options)));
    solution_memory = memory(d_ocp_qp_sol_memsize(&short_dim));
}

void restart(void)
{
    memset(solution_memory, 0, d_ocp_qp_sol_memsize(&short_dim));
    d_ocp_qp_sol_create(&short_dim, &solution, solution_memory);
}

void one_sample(int k)
{
    double inputs[MOST];
    d_ocp_qp_set_b(0, drifts + k * n, &qp);
    d_part_cond_qp_cond_rhs(&qp, &short_qp, &condensing, &condensing_work);
    d_ocp_qp_ipm_solve(&short_qp, &solution, &options, &work);
    d_ocp_qp_sol_get_u(0, &solution, inputs);
    memcpy(moves + k * m, inputs + (blocks[0] - 1) * m, m * sizeof(double)); /* a block has its last sample first */
}
