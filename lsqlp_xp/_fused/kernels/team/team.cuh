// A team of G threads, and its problem. `build/cuda/team.py` puts the sizes and constants before this text.
//
// A block is one warp. All its threads reach every shuffle, vote and barrier, so a team that has ended goes
// on with the others, and changes nothing. Item k of anything belongs to lane k % G, as its number k / G.

typedef long long Word;
#define INLINE __device__ __forceinline__
#define INFINITE __int_as_float(0x7f800000)
#define LANE ((int)(threadIdx.x % G))
#define FOR(j, from, to) _Pragma("unroll") for (int j = from; j < (to); j++)
// This lane's items. Its last one may lie beyond the count.
#define FOR_OWN(r, k, count) _Pragma("unroll") for (int r = 0, k = LANE; r * G < (count); r++, k += G)

constexpr int K = N + M;  // the constraints: first the variables' bounds, then the rows
constexpr int S = (N + G - 1) / G;  // the variables, or slots, of each lane
constexpr unsigned WARP = 0xffffffff;

INLINE bool in_any_team(bool condition) { return __any_sync(WARP, condition); }

INLINE bool team_any(bool condition) {
    return __ballot_sync(WARP, condition) >> (threadIdx.x - LANE) & WARP >> (32 - G);
}

template <class T, class Join> INLINE T team_join(T value, Join join) {
#pragma unroll
    for (int gap = G / 2; gap; gap /= 2)
        value = join(value, __shfl_xor_sync(WARP, value, gap));
    return value;
}

template <class T> INLINE T team_sum(T value) {
    return team_join(value, [](T a, T b) { return a + b; });
}
INLINE int team_max(int value) {
    return team_join(value, [](int a, int b) { return max(a, b); });
}
INLINE float team_max(float value) {
    return team_join(value, [](float a, float b) { return fmaxf(a, b); });
}
INLINE double team_max(double value) {
    return team_join(value, [](double a, double b) { return a > b ? a : b; });
}

// An argmax over the team. The first of equal values wins, and NaN never does.
struct Best {
    float value = -INFINITE;
    int index = 0;

    INLINE void offer(float other, int place) {
        if (other > value) value = other, index = place;
    }
    INLINE void agree() {
        float top = team_max(value);
        index = team_join(value == top ? index : K, [](int a, int b) { return min(a, b); }), value = top;
    }
};

struct Given {
    Word address, batch, row, column;
};  // strides are in bytes; float32's address has SINGLE added

struct Batch {
    Given c, A, lower, upper, row_lower, row_upper, offset, P, f;  // for squares, P is E
    Word *status, *nit, *count;
    double *fun, *x, *bound_duals, *row_duals;
    Word problems, terms;
    double sense;                                                             // -1 to maximise
    double exact, loose, absolute, noise, margin, gap, gradient_share, most;  // as in `strict_check.py`
};

INLINE double widened(double value) { return value; }
INLINE double widened(float value) {
    double wide = value;
#ifdef __CUDA_ARCH__
    asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(value));  // under CuPy's options, a cast flushes subnormals
#endif
    return wide;
}

// The caller's arrays, read in place. A team beyond the batch repeats its last problem.
struct Problem {
    const Batch& batch;
    const Word number;

    INLINE Problem(const Batch& all)
        : batch(all), number(min((Word)blockIdx.x * (32 / G) + threadIdx.x / G, all.problems - 1)) {}
    INLINE const Real* at(const Given& one, Word bytes) const {
        return (const Real*)(one.address - SINGLE + number * one.batch + bytes);
    }
    INLINE const Real* at(const Given& one, int i, int j) const {
        return IS_PACKED ? at(one, 0) + i * N + j : at(one, i * one.row + j * one.column);
    }
    INLINE double A(int i, int j) const { return widened(__ldg(at(batch.A, i, j))); }
    INLINE double P(int i, int j) const { return widened(__ldg(at(batch.P, i, j))); }
    INLINE double entry(const Given& one, int i) const { return widened(__ldg(at(one, i * one.row))); }
    INLINE double lower(int k) const {
        double bound = k < N ? entry(batch.lower, k) : entry(batch.row_lower, k - N);
        return bound <= -NO_BOUND ? -INFINITE : bound;
    }
    INLINE double upper(int k) const {
        double bound = k < N ? entry(batch.upper, k) : entry(batch.row_upper, k - N);
        return bound >= NO_BOUND ? INFINITE : bound;
    }
    // Entry j of the symmetric part of P, times x.
    INLINE double curved(int j, const double* x) const {
        double sum = 0;
        if (!IS_QUADRATIC) return sum;
        FOR(i, 0, N) sum += (P(j, i) + P(i, j)) * x[i];
        return sum / 2;
    }
    INLINE double& dual(int k) const {
        return k < N ? batch.bound_duals[number * N + k] : batch.row_duals[number * M + k - N];
    }
};

// The objective's curved part at x. For squares the whole team builds it, from the residuals E x - f.
struct Curve {
    const Problem& problem;
    const double* x;
    double slopes[S] = {}, lengths2[S] = {}, tops[S] = {};  // for this lane's columns of E
    double residual2 = 0, reach2 = 0;                       // the residuals' squared norm, and their terms'

    INLINE Curve(const Problem& own, const double* point) : problem(own), x(point) {
#pragma unroll 1
        for (int k = 0; IS_SQUARES && k < problem.batch.terms; k++) {
            double entries[S] = {}, residual = 0, terms = 0, target = problem.entry(problem.batch.f, k);
            FOR_OWN(s, j, N)
                if (j < N) {
                    entries[s] = problem.P(k, j);
                    residual += entries[s] * x[j], terms += fabs(entries[s] * x[j]);
                }
            residual = team_sum(residual) - target, terms = team_sum(terms) + fabs(target);
            residual2 += residual * residual, reach2 += terms * terms;
            FOR(s, 0, S) {
                slopes[s] += entries[s] * residual, lengths2[s] += entries[s] * entries[s];
                tops[s] = fmax(tops[s], fabs(entries[s]));
            }
        }
    }
    // Variable j is this lane's number s.
    INLINE double slope(int s, int j) const { return IS_SQUARES ? slopes[s] : problem.curved(j, x); }
    INLINE double diagonal(int s, int j) const { return IS_SQUARES ? lengths2[s] : problem.P(j, j); }
};
