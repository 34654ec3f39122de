// Goldfarb and Idnani's dual method, step for step as in `_methods/quick/quadratic.py`.

struct Search : Tableau {
    float multipliers[S] = {}, side = 0, multiplier = 0;
    int waiting = -1;  // the constraint that a drop has kept from entering

    using Tableau::Tableau;

    // Z becomes the inverse of the Hessian's root, by the column operations of Cholesky's method.
    INLINE void factor(const Problem& problem) {
        // `load` has left the reciprocals of the columns' scales in `weights`.
        float H[S][N] = {}, trace = 0;
#pragma unroll 1
        for (int k = 0; IS_SQUARES && k < problem.batch.terms; k++)
            FOR_OWN(s, i, N) {
                float entry = problem.P(k, min(i, N - 1));
                FOR(j, 0, N) H[s][j] += entry * (float)problem.P(k, j);
            }
        FOR_OWN(s, i, N)
            FOR(j, 0, N) {
                int own = min(i, N - 1);
                if (!IS_SQUARES) H[s][j] = problem.batch.sense / 2 * (problem.P(own, j) + problem.P(j, own));
                H[s][j] = H[s][j] * shared.weights[own] * shared.weights[j];
                if (i < N) shared.hessian[i][j] = H[s][j];
            }
        FOR(slot, 0, N) {
            __syncwarp();
            if (LANE == slot % G)
                FOR(j, slot, N) shared.row[j] = H[slot / G][j];
            __syncwarp();
            float per_root = rsqrtf(shared.row[slot]);
            auto eliminate = [&](float (&row)[N]) {
                row[slot] *= per_root;
                FOR(j, slot + 1, N) row[j] -= row[slot] * per_root * shared.row[j];
            };
            FOR(s, 0, S) eliminate(H[s]);
            FOR(r, 0, R) eliminate(T[r]);
            if (!(0 < per_root && per_root < INFINITE)) status = NUMERICAL;
        }
        // The least eigenvalue is at least the reciprocal of the inverse's trace.
        FOR_OWN(r, k, N)
            if (k < N)
                FOR(j, 0, N) trace += T[r][j] * T[r][j];
        if (!(team_sum(trace) * (QUICK_CURVATURE * N) < 1)) status = NUMERICAL;
    }

    INLINE float largest_in_x(const float (&changes)[R]) {
        float top = 0;
        FOR_OWN(r, k, N)
            if (k < N) top = fmaxf(top, fabsf(changes[r]));
        return team_max(top);
    }

    INLINE void step() {
        Best worst, leaving, first_free;
        FOR_OWN(r, k, K)
            if (k < K) worst.offer(is_open_equality(r, k) ? INFINITE : fmaxf(to_lower[r], -to_upper[r]), k);
        worst.agree();
        if (status == RUNNING && waiting < 0 && !(worst.value > QUICK_TIE * reach)) status = OPTIMAL;
        if (!in_any_team(status == RUNNING)) return;
        int entering = waiting < 0 ? worst.index : waiting;
        float along[R] = {}, column[R], part[S], on_along[S], on_column[S], length2 = 0;
        show(entering, along);
        if (waiting < 0) side = shared.to_lower > 0 ? 1 : -1, multiplier = 0;

        FOR_OWN(s, j, N)
            if (j < N) {
                float rate = side * shared.signs[j] * shared.row[j];
                part[s] = shared.sides[j] == 0 ? shared.row[j] : 0, length2 += part[s] * part[s];
                if (rate > QUICK_PIVOT)
                    leaving.offer(-quotient(fmaxf(shared.signs[j] * multipliers[s], 0), rate), j);
                if (shared.sides[j] == 0) first_free.offer(0, j);
            }
        length2 = team_sum(length2), leaving.agree(), first_free.agree();
        float distance = fmaxf(side > 0 ? shared.to_lower : -shared.to_upper, 0);
        float full_step = length2 > QUICK_PIVOT * QUICK_PIVOT ? quotient(distance, length2) : INFINITE;
        float length = fminf(full_step, -leaving.value);
        if (status == RUNNING && !(length < INFINITE)) status = NUMERICAL;
        bool is_adding = status == RUNNING && full_step <= -leaving.value,
             is_dropping = status == RUNNING && !is_adding;
        int slot = is_adding ? first_free.index : leaving.index;
        float stride = status == RUNNING ? side * length : 0, own = shared.row[slot];
        float signed_length = (own < 0 ? -length2 : length2) * rsqrtf(length2);

        share(shared.weights, part), multiply(along, shared.weights);
        FOR_OWN(s, j, N) part[s] = j == slot;
        share(shared.weights, part), multiply(column, shared.weights);
        move(stride, along);
        reach += fabsf(stride) * largest_in_x(along), multiplier += stride;
        FOR_OWN(s, j, N)
            if (j < N) {
                bool is_free = shared.sides[j] == 0;
                float portion = quotient(j == slot ? -1 : shared.row[j],
                                         is_free && j != slot ? length2 + signed_length * own : length2);
                on_along[s] = is_adding ? portion : 0;
                on_column[s] = !is_adding ? 0 : j == slot ? 1 : is_free ? portion * signed_length : 0;
                multipliers[s] = j == slot ? multiplier : multipliers[s] - stride * shared.row[j];
            }
        if (in_any_team(is_dropping)) drop(slot, column, on_column, is_dropping);
        share(shared.weights, on_along), share(shared.others, on_column);
        subtract(along, shared.weights), subtract(column, shared.others);
        hold(slot, entering, side, is_adding);
        nit += is_dropping || (is_adding && shared.widths[entering] > 0), count += is_dropping;
        waiting = is_dropping ? entering : -1;
    }

    // In the Hessian's metric, the slot's column gets unit length, and the used ones become orthogonal to it.
    INLINE void drop(int slot, const float (&column)[R], float (&on_column)[S], bool is_dropping) {
        float curved[S], products[S];
        FOR(s, 0, S) curved[s] = column[s];
        share(shared.weights, curved);
        FOR_OWN(s, i, N) {
            curved[s] = 0;
            if (i < N)
                FOR(j, 0, N) curved[s] += shared.hessian[i][j] * shared.weights[j];
        }
        by_slot(products, curved), share(shared.weights, products);
        float own = shared.weights[slot];
        FOR_OWN(s, j, N)
            if (is_dropping) on_column[s] = j == slot ? 1 - rsqrtf(own) : quotient(products[s], own);
        release(slot, is_dropping);
    }

    INLINE void search(const Problem& problem) {
        float from_minimum[R];
        factor(problem);
        publish(COST, 0), multiply(from_minimum, shared.row);
        move(-1, from_minimum), reach = largest_in_x(from_minimum);
        for (int steps = 0; steps < MOST_STEPS && in_any_team(status == RUNNING); steps++) step();
    }
};
