// The strict check of an optimum, on the caller's arrays and the written answer. What fails becomes
// NUMERICAL.
//
// Its definition is `checked_status` with norms of zero, and the names are those of `is_beyond_doubt`. This
// is stricter: it has no floors, excuses no large multiplier, and allows a row only `exact` times its terms.
// NaN fails every comparison, and an infinite entry makes some sum of terms infinite.

extern "C" __global__ void __launch_bounds__(32) strict_check(const Batch batch) {
    __shared__ double claims[32 / G][N + K];
    double *x = claims[threadIdx.x / G], *duals = x + N;
    Problem problem(batch);
    double fun = batch.fun[problem.number], top_dual = 0, length = 0, roots[S] = {};
    bool holds = batch.status[problem.number] == OPTIMAL && fabs(fun) < batch.most;
    FOR_OWN(s, j, N)
        if (j < N) {
            x[j] = batch.x[problem.number * N + j], duals[j] = batch.sense * problem.dual(j);
            holds &= fabs(x[j]) < batch.most && fabs(duals[j]) < batch.most;
            if (IS_QUADRATIC && !IS_SQUARES)
                roots[s] = sqrt(fabs(problem.P(j, j))), length += roots[s] * fabs(x[j]);
        }
    __syncwarp();

    // Each constraint is met, and is active if it has a multiplier.
    double error = 0, row_terms = 0;
    auto is_met = [&](double value, double lower, double upper, double dual, double allowed) {
        double slack = dual == 0 ? 0 : fabs(value - (dual > 0 ? lower : upper));
        error += fabs(dual) * slack;
        return (lower <= upper) & (lower - value <= allowed) & (value - upper <= allowed) &
               (slack <= allowed);
    };
    FOR_OWN(s, j, N)
        if (j < N) holds &= is_met(x[j], problem.lower(j), problem.upper(j), duals[j], 0);
#pragma unroll 1
    for (int k = N + LANE; k < K; k += G) {
        double value = 0, terms = 0, lower = problem.lower(k), upper = problem.upper(k);
        double dual = duals[k] = batch.sense * problem.dual(k);
        FOR(j, 0, N) {
            double entry = problem.A(k - N, j);
            value += entry * x[j], terms += fabs(entry) * fabs(x[j]);
        }
        double blur = batch.exact * terms, below = lower - value, above = value - upper;
        holds &= is_met(value, lower, upper, dual, SHARE_ALLOWED * blur) & (terms < INFINITE) &
                 (fabs(dual) < batch.most);
        row_terms += fabs(dual) * terms, top_dual = fabs(dual) > top_dual ? fabs(dual) : top_dual;
        // No bound may be lost in the rounding of its row's terms.
        double miss = below > above ? below : above, bound = fabs(below > above ? lower : upper);
        double doubt = IS_QUADRATIC ? blur : (miss > 0 ? miss : 0) + batch.noise * terms;
        bool is_visible = doubt > CLEARANCE * batch.absolute && -miss <= blur;
        holds &=
            !((is_visible || (bound > 0 && bound < CLEARANCE * miss)) && terms > ORDINARY_GROWTH * bound);
    }
    __syncwarp();
    top_dual = team_max(top_dual), row_terms = team_sum(row_terms);
    if (IS_QUADRATIC) length = team_sum(length);

    // The multipliers balance the gradient.
    double cost = 0, linear = 0, value = 0, top = 0, gradient = 0, close_fit = batch.margin * batch.exact;
    bool is_slight = !IS_QUADRATIC;
    Curve curve(problem, x);
    double reach = IS_SQUARES ? sqrt(curve.reach2) : 0;
    FOR_OWN(s, j, N)
        if (j < N) {
            double c = problem.entry(batch.c, j), curved = curve.slope(s, j);
            double balanced = duals[j], terms = 0;
#pragma unroll 16
            for (int i = 0; i < M; i++) {
                double entry = problem.A(i, j);
                balanced += entry * duals[N + i], terms += fabs(entry) * fabs(duals[N + i]);
            }
            double residual = fabs(batch.sense * (c + curved) - balanced);
            double curved_terms = IS_SQUARES ? sqrt((double)batch.terms) * curve.tops[s] * reach
                                             : fabs(curved) + roots[s] * length;
            double allowed = batch.exact * (fabs(c) + fabs(duals[j]) + terms + curved_terms);
            holds &= residual <= SHARE_ALLOWED * allowed && allowed < INFINITE;
            if (!IS_SQUARES) error += residual * fabs(x[j]);
            cost += c * x[j], linear += fabs(c * x[j]), value += curved * x[j] / 2;
            is_slight &= c == 0 || close_fit * terms <= batch.gap * fabs(c);
            top = fmax(top, !IS_QUADRATIC && c == 0 ? fmin(terms, top_dual) : terms),
            gradient = fmax(gradient, fabs(balanced));
        }
    error = team_sum(error) + batch.noise * (row_terms + length * length);
    cost = team_sum(cost), linear = team_sum(linear), value = IS_QUADRATIC ? team_sum(value) : 0;
    top = team_max(top), gradient = team_max(gradient), is_slight = !team_any(!is_slight);

    // The objective is that of x, its error is bounded, and the multipliers are not those of rounding
    // residue.
    double offset = problem.entry(batch.offset, 0), fun_terms = fabs(offset) + linear + length * length;
    double share = is_slight ? close_fit : linear == 0 && value != 0 ? ROUNDINGS_IN_X * batch.noise : 0;
    double allowed = batch.gap * (linear + fabs(value)) + share * row_terms;
    if (IS_SQUARES) {
        value = sqrt(curve.residual2), fun_terms = reach;
        allowed = batch.gap * curve.residual2 / 2 + batch.noise * batch.noise * curve.reach2;
        // The definition scales the residuals, so that their squares stay in range. This refuses instead.
        holds &= TINY_IN_FLOAT32 < reach && reach * TINY_IN_FLOAT32 < 1;
    }
    holds &=
        fabs(fun - offset - cost - value) <= SHARE_ALLOWED * batch.loose * fun_terms && fun_terms < INFINITE;
    holds &= error <= SHARE_ALLOWED * allowed && error < INFINITE;
    holds &= batch.gradient_share * top <= gradient;
    if (team_any(!holds) && LANE == 0) batch.status[problem.number] = NUMERICAL;
}
