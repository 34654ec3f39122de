// The scaled problem of `_methods/quick/scaled.py`, as the tableau [I; A; c'] Z in the team's registers.
// Z is the transpose of the definition's factor, so column j belongs to slot j, and the first N rows are Z.

constexpr int COST = K, R = K / G + 1;  // each lane has R rows

struct alignas(16) Vector {
    float entries[N];
    INLINE float& operator[](int j) { return entries[j]; }
};

struct Shared {
    Vector row, weights, others, partial[G], hessian[IS_QUADRATIC ? N : 1];
    double x[N], y[N];               // y is by slot
    float to_lower, to_upper, rate;  // of the constraint whose `row` this is
    float scales[K], widths[K], sides[N], signs[N];
    int members[N];
};

INLINE float quotient(float a, float b) { return __fdividef(a, b); }

struct Tableau {
    Shared& shared;
    float T[R][N], to_lower[R], to_upper[R], reach = 0;
    int status = RUNNING, nit = 0, count = 0;

    INLINE Tableau(Shared& own) : shared(own) {}

    // For each column from `from` on, join `term(r, k, j)` over the first ROWS rows. Its slot's lane gets
    // that.
    template <int ROWS, class Term, class Join>
    INLINE void join_rows(float (&found)[S], int from, Term term, Join join) {
        __syncwarp();
        FOR(j, from / 4 * 4, N) {
            float own = term(0, LANE, j);
            FOR(r, 1, (ROWS + G - 1) / G) own = join(own, term(r, LANE + r * G, j));
            shared.partial[LANE][j] = own;
        }
        __syncwarp();
        FOR_OWN(s, j, N) {
            found[s] = shared.partial[0][min(j, N - 1)];
            FOR(lane, 1, G < ROWS ? G : ROWS) found[s] = join(found[s], shared.partial[lane][min(j, N - 1)]);
        }
    }

    template <int ROWS, class Term> INLINE void sum_rows(float (&sums)[S], int from, Term term) {
        join_rows<ROWS>(sums, from, term, [](float a, float b) { return a + b; });
    }

    // Z' times a vector with an entry for each variable, and zeros beyond them.
    INLINE void by_slot(float (&products)[S], const float (&vector)[S]) {
        sum_rows<N>(products, 0, [&](int r, int, int j) { return vector[r] * T[r][j]; });
    }

    // Give the team a vector, of which each lane has its own entries.
    INLINE void share(Vector& target, const float (&own)[S]) {
        __syncwarp();
        FOR_OWN(s, j, N)
            if (j < N) target[j] = own[s];
        __syncwarp();
    }

    template <int ROWS> INLINE void multiply(float (&products)[ROWS], Vector& vector, int from = 0) {
        FOR(r, 0, ROWS) {
            products[r] = 0;
            FOR(j, from, N) products[r] += T[r][j] * vector[j];
        }
    }

    INLINE void subtract(const float (&column)[R], Vector& row) {
        FOR(r, 0, R)
            FOR(j, 0, N) T[r][j] -= column[r] * row[j];
    }

    INLINE void move(float length, const float (&rates)[R]) {
        FOR(r, 0, R) to_lower[r] -= length * rates[r], to_upper[r] -= length * rates[r];
    }

    // Copy a row to `shared.row`, from column `from` on. Shared memory takes four columns at once.
    INLINE void publish(int chosen, int from) {
        __syncwarp();
        FOR_OWN(r, k, K + 1)
            if (k == chosen)
                FOR(j, from / 4 * 4, N) shared.row[j] = T[r][j];
        __syncwarp();
    }

    // Publish a constraint's row, with its distances and its rate.
    INLINE void show(int chosen, const float (&rates)[R]) {
        __syncwarp();
        FOR_OWN(r, k, K)
            if (k == chosen)
                shared.to_lower = to_lower[r], shared.to_upper = to_upper[r], shared.rate = rates[r];
        publish(chosen, 0);
    }

    INLINE bool is_open_equality(int r, int k) {
        return k < K && to_lower[r] >= to_upper[r] && shared.widths[k] == 0;
    }

    INLINE void hold(int slot, int constraint, float side, bool is_adding) {
        FOR_OWN(r, k, K)
            if (is_adding && k == constraint) to_lower[r] = -INFINITE, to_upper[r] = INFINITE;
        __syncwarp();
        if (is_adding && LANE == 0) {
            shared.members[slot] = constraint, shared.sides[slot] = side;
            shared.signs[slot] = shared.widths[constraint] > 0 ? side : 0;
        }
        __syncwarp();
    }

    INLINE void release(int slot, bool is_dropping) {
        int constraint = shared.members[slot];
        float width = shared.widths[constraint], lower = shared.sides[slot] > 0 ? 0 : -width;
        float upper = shared.sides[slot] > 0 ? width : 0;
        FOR_OWN(r, k, K)
            if (is_dropping && k == constraint) to_lower[r] = lower, to_upper[r] = upper;
        __syncwarp();
        if (is_dropping && LANE == 0) shared.sides[slot] = shared.signs[slot] = 0;
        __syncwarp();
    }

    INLINE void load(const Problem& problem) {
        FOR_OWN(s, j, N)
            if (j < N) {
                shared.x[j] = fmin(fmax(0.0, problem.lower(j)), problem.upper(j));
                shared.members[j] = 0, shared.sides[j] = shared.signs[j] = 0;
            }
        __syncwarp();
        float per_largest[R], columns[S], costs[S], top = 0;
        FOR_OWN(r, k, K + 1) {
            double value = k < N ? shared.x[k] : 0;
            float largest = 0;
            FOR(j, 0, N) T[r][j] = 0;
            if (N <= k && k < K)
                FOR(j, 0, N) {
                    double entry = problem.A(k - N, j);
                    value += entry * shared.x[j], T[r][j] = entry, largest = fmaxf(largest, fabsf(T[r][j]));
                }
            per_largest[r] = largest > 0 ? quotient(1, largest) : 0;
            to_lower[r] = -INFINITE, to_upper[r] = INFINITE;
            if (k < K) {
                double lower = problem.lower(k), upper = problem.upper(k);
                to_lower[r] = lower - value, to_upper[r] = upper - value, shared.widths[k] = upper - lower;
            }
        }
        if (!IS_QUADRATIC) {
            auto balanced = [&](int r, int, int j) { return fabsf(T[r][j]) * per_largest[r]; };
            join_rows<K>(columns, 0, balanced, [](float a, float b) { return fmaxf(a, b); });
        }
        Curve curve(problem, shared.x);
        FOR_OWN(s, j, N) {
            int own = min(j, N - 1);
            if (IS_SQUARES && j >= N) {
                columns[s] = costs[s] = 0;
                continue;
            }
            if (IS_QUADRATIC) columns[s] = sqrtf(problem.batch.sense * curve.diagonal(s, own));
            else if (!(columns[s] > 0)) columns[s] = 1;
            // Beside a smaller diagonal, flushing subnormal entries to zero could make P look definite.
            if (IS_QUADRATIC && !(columns[s] > TINY_IN_FLOAT32)) top = INFINITE;
            shared.scales[own] = columns[s], columns[s] = quotient(1, columns[s]);
            costs[s] =
                problem.batch.sense * (problem.entry(problem.batch.c, own) + curve.slope(s, own));
            costs[s] *= columns[s], top = fmaxf(top, fabsf(costs[s]));
        }
        top = team_max(top);
        if (top == INFINITE) status = NUMERICAL;
        if (!IS_QUADRATIC)
            FOR(s, 0, S) costs[s] *= top > 0 ? quotient(1, top) : 0;
        share(shared.weights, columns), share(shared.row, costs);
        FOR_OWN(r, k, K + 1) {
            float length2 = 0;
            FOR(j, 0, N) T[r][j] *= shared.weights[j], length2 += T[r][j] * T[r][j];
            float scale = k < N ? shared.scales[k] : length2 > 0 ? rsqrtf(length2) : 1;
            FOR(j, 0, N) T[r][j] = k == j ? 1 : k == COST ? shared.row[j] : T[r][j] * scale;
            to_lower[r] *= scale, to_upper[r] *= scale;
            if (k < K) shared.scales[k] = scale, shared.widths[k] *= scale;
        }
        __syncwarp();
    }
};
