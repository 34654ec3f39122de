// The quick pass: load, search, and then refine in float64 as in `_methods/quick/finish.py`.

// Add Z times the weights to x, and return the scaled size of that.
INLINE float shift(Tableau& found, const float (&weights)[S], bool is_running) {
    Shared& shared = found.shared;
    float changes[S], top = 0;
    found.share(shared.weights, weights), found.multiply(changes, shared.weights);
    FOR_OWN(s, j, N)
        if (j < N && is_running)
            shared.x[j] += quotient(changes[s], shared.scales[j]), top = fmaxf(top, fabsf(changes[s]));
    __syncwarp();
    return team_max(top);
}

INLINE void refine(const Problem& problem, Tableau& found, const double (&targets)[S],
                   const float (&scales)[S]) {
    Shared& shared = found.shared;
    bool is_running = found.status == OPTIMAL;
    float x_size = 0, y_size = 0;
#pragma unroll 1
    for (int done = 0; done < QUICK_REFINEMENTS && in_any_team(is_running); done++) {
        float residuals[S] = {}, gradient[S] = {}, products[S], y_change = 0;
        FOR_OWN(s, i, N)
            if (i < N && scales[s] != 0) {
                int k = shared.members[i];
                double residual = targets[s];
                if (k < N) residual -= shared.x[k];
                else
                    FOR(j, 0, N) residual -= problem.A(k - N, j) * shared.x[j];
                residuals[s] = (float)residual * scales[s];
            }
        float x_change = shift(found, residuals, is_running);
        Curve curve(problem, shared.x);
        FOR_OWN(s, j, N)
            if (j < N) {
                double left = problem.batch.sense * (problem.entry(problem.batch.c, j) + curve.slope(s, j));
                if (done)
                    FOR(i, 0, N) {
                        int k = shared.members[i];
                        left -= shared.y[i] * (k >= N ? problem.A(k - N, j) : k == j ? 1.0 : 0.0);
                    }
                gradient[s] = quotient(left, shared.scales[j]);
            }
        found.by_slot(products, gradient);
        FOR_OWN(s, i, N)
            if (i < N && is_running) {
                shared.y[i] += products[s] * scales[s], y_change = fmaxf(y_change, fabsf(products[s]));
                residuals[s] = scales[s] == 0 ? -products[s] : 0;
            }
        if (IS_QUADRATIC) x_change += shift(found, residuals, is_running);
        y_change = team_max(y_change), x_size = fmaxf(x_size, x_change), y_size = fmaxf(y_size, y_change);
        is_running &= x_change > QUICK_CONVERGED * x_size || y_change > QUICK_CONVERGED * y_size;
    }
    __syncwarp();
}

// What is only rounding becomes zero, and x meets its active bounds exactly.
INLINE void report(const Problem& problem, Tableau& found, const double (&targets)[S],
                   const float (&scales)[S]) {
    Shared& shared = found.shared;
    const Batch& batch = problem.batch;
    float sizes[S], duals[S], x_top = 0, y_top = 0;
    FOR_OWN(s, j, N)
        if (j < N) {
            sizes[s] = fabsf((float)shared.x[j]) * shared.scales[j], x_top = fmaxf(x_top, sizes[s]);
            duals[s] = scales[s] == 0 ? 0 : quotient(shared.y[j], scales[s]),
            y_top = fmaxf(y_top, fabsf(duals[s]));
        }
    x_top = team_max(x_top), y_top = team_max(y_top);
    FOR_OWN(s, j, N)
        if (j < N)
            shared.x[j] =
                fmin(fmax(sizes[s] > ROUNDED * x_top ? shared.x[j] : 0, problem.lower(j)), problem.upper(j));
    FOR_OWN(r, k, K)
        if (k < K) problem.dual(k) = 0;
    __syncwarp();
    FOR_OWN(s, i, N)
        if (i < N && shared.sides[i] != 0) {
            int k = shared.members[i];
            if (k < N) shared.x[k] = targets[s];
            if (fabsf(duals[s]) > ROUNDED * y_top && duals[s] * shared.signs[i] >= 0)
                problem.dual(k) = batch.sense * shared.y[i];
        }
    __syncwarp();
    Curve curve(problem, shared.x);
    double value = 0;
    FOR_OWN(s, j, N)
        if (j < N) {
            batch.x[problem.number * N + j] = shared.x[j];
            value += (problem.entry(batch.c, j) + curve.slope(s, j) / 2) * shared.x[j];
        }
    value = IS_SQUARES ? sqrt(curve.residual2) : team_sum(value);
    if (LANE) return;
    batch.fun[problem.number] = problem.entry(batch.offset, 0) + value;
    batch.status[problem.number] = found.status == OPTIMAL ? OPTIMAL : NUMERICAL;
    batch.nit[problem.number] = found.nit, batch.count[problem.number] = found.count;
}

// Without the 1, the assembler may spill a few registers so that more blocks fit.
extern "C" __global__ void __launch_bounds__(32, 1) quick_pass(const Batch batch) {
    __shared__ Shared teams[32 / G];
    Shared& shared = teams[threadIdx.x / G];
    Problem problem(batch);
    Search found(shared);
    found.load(problem);
    found.search(problem);
    double targets[S] = {};
    float scales[S] = {};  // of the members; 0 for a free slot
    FOR_OWN(s, i, N)
        if (i < N) {
            int k = shared.members[i];
            shared.y[i] = 0;
            if (shared.sides[i] != 0)
                targets[s] = shared.sides[i] > 0 ? problem.lower(k) : problem.upper(k),
                scales[s] = shared.scales[k];
        }
    refine(problem, found, targets, scales);
    report(problem, found, targets, scales);
}
