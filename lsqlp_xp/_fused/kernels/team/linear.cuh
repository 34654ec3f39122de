// Dax's Strategy B, step for step as in `_methods/quick/linear.py`.

struct Search : Tableau {
    float violations[R], rates[R];
    bool is_violated;

    using Tableau::Tableau;

    // `shared.row` gets the slots' products with the gradient, or with the normal of an `equality`.
    INLINE void price(int from, int equality) {
        float tie = QUICK_TIE * reach, sums[S];
        is_violated = false;
        FOR(r, 0, R) {
            violations[r] = to_upper[r] < -tie ? 1 : to_lower[r] > tie ? -1 : 0;
            is_violated |= violations[r] != 0;
        }
        is_violated = team_any(is_violated);
        publish(equality < 0 ? COST : equality, from);
        bool is_phase1 = is_violated && equality < 0 && status == RUNNING;
        if (!in_any_team(is_phase1)) return;
        sum_rows<K>(sums, from, [&](int r, int, int j) { return violations[r] * T[r][j]; });
        FOR_OWN(s, j, N)
            if (is_phase1 && j < N) shared.row[j] = sums[s];
        __syncwarp();
    }

    // Go along `rates` to the constraint that takes the slot, and publish its row.
    INLINE void step(int slot, int equality) {
        float margin = QUICK_TIE * reach + TINY_IN_FLOAT32 * TINY_IN_FLOAT32;
        Best nearest, farthest;
        if (in_any_team(equality < 0)) {
            FOR_OWN(r, k, K) {
                float speed = fabsf(rates[r]),
                      slack = fmaxf(rates[r] > 0 ? to_upper[r] : -to_lower[r], 0) + margin;
                bool blocks = speed > QUICK_PIVOT && violations[r] * rates[r] <= 0;
                if (k < K) nearest.offer(blocks ? quotient(speed, slack) : 0, k);
            }
            nearest.agree();
        }
        if (in_any_team(is_violated && equality < 0 && status == RUNNING)) {
            FOR_OWN(r, k, K)
                if (violations[r] * rates[r] < -QUICK_PIVOT)
                    farthest.offer(quotient(fmaxf(to_lower[r], -to_upper[r]), fabsf(rates[r])), k);
            farthest.agree();
        }
        bool mends = equality >= 0 || (farthest.value > 0 && farthest.value * nearest.value <= 1);
        int entering = equality >= 0 ? equality : mends ? farthest.index : nearest.index;
        show(entering, rates);
        bool is_lower = (shared.rate > 0) == mends;
        if (status == RUNNING && !((mends || nearest.value > 0) && fabsf(shared.rate) > QUICK_PIVOT))
            status = NUMERICAL;
        float length = quotient(is_lower ? shared.to_lower : shared.to_upper, shared.rate);
        bool is_counted = status == RUNNING && equality < 0;
        length = status == RUNNING ? fmaxf(length, 0) : 0;
        reach += length, nit += is_counted, count += is_counted && is_violated;
        move(length, rates);
        hold(slot, entering, is_lower ? 1 : -1, status == RUNNING);
    }

    // The slots from `slot` on are free. It is a constant, once the loop over it is unrolled.
    INLINE void add(int slot, int equality) {
        price(slot, equality);
        // Where the residual vanishes, the first free column serves as the direction.
        bool is_below = false;
        FOR_OWN(r, k, K) is_below |= k == equality && to_lower[r] > 0;
        float sign = team_any(is_below) ? -1 : 1, first = shared.row[slot] + sign * TINY_IN_FLOAT32,
              length2 = first * first;
        FOR(j, slot + 1, N) length2 += shared.row[j] * shared.row[j];
        multiply(rates, shared.row, slot + 1);
        FOR(r, 0, R) rates[r] = (rates[r] + T[r][slot] * first) * (-sign * rsqrtf(length2));
        step(slot, equality);

        // Reflect the free columns, so that only the slot's meets the normal, and eliminate it from the rest.
        float along[R], own = shared.row[slot];
        length2 = 0;
        FOR(j, slot, N) length2 += shared.row[j] * shared.row[j];
        multiply(along, shared.row, slot);
        float length = (own < 0 ? -length2 : length2) * rsqrtf(length2);
        FOR(r, 0, R) {
            float reflected = quotient(along[r] + length * T[r][slot], length2 + length * own);
            T[r][slot] = quotient(along[r], length2);
            FOR(j, 0, N)
                if (j != slot) T[r][j] -= shared.row[j] * (j < slot ? T[r][slot] : reflected);
        }
    }

    INLINE void exchange() {
        float lengths2[S], edge[S];
        Best steepest;
        price(0, -1);
        sum_rows<N>(lengths2, 0, [&](int r, int k, int j) { return (k < N ? T[r][j] : 0) * T[r][j]; });
        FOR_OWN(s, j, N)
            if (j < N) {
                float slope = shared.signs[j] * shared.row[j];
                steepest.offer(slope < 0 ? quotient(slope * slope, lengths2[s]) : 0, j);
            }
        steepest.agree();
        if (status == RUNNING && !(steepest.value > QUICK_TIE * QUICK_TIE))
            status = is_violated ? NUMERICAL : OPTIMAL;
        if (!in_any_team(status == RUNNING)) return;
        int slot = steepest.index;
        FOR_OWN(s, j, N) edge[s] = j == slot ? shared.signs[slot] * rsqrtf(lengths2[s]) : 0;
        share(shared.weights, edge);
        multiply(rates, shared.weights);
        release(slot, status == RUNNING);
        step(slot, -1);
        if (LANE == 0) shared.row[slot] -= 1;
        __syncwarp();
        FOR(r, 0, R) rates[r] = status == RUNNING ? quotient(rates[r], shared.rate) : 0;
        subtract(rates, shared.row);
    }

    INLINE void search(const Problem&) {
        int equality = 0;
        FOR(slot, 0, N) {
            if (in_any_team(equality >= 0)) {
                equality = -1;
                FOR_OWN(r, k, K)
                    if (is_open_equality(r, k)) equality = k;
                equality = team_max(equality);
            }
            add(slot, equality);
        }
        for (int steps = N; steps < MOST_STEPS && in_any_team(status == RUNNING); steps++) exchange();
    }
};
