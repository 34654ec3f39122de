// CUDA C++ on the CPU. `host_code.py` fills in the kernel's text and its name.
//
// In a block of one warp, each lane is a coroutine that runs until its next barrier, shuffle or vote. The process
// ends if the lanes do not all reach the same one. Odd blocks take their lanes backwards, so that a missing barrier
// shows either way.
#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __syncwarp() host::meet(__LINE__)
#define __shfl_xor_sync(mask, value, gap) host::exchanged(value, __LINE__)[threadIdx.x ^ (gap)]
#define __ballot_sync(mask, condition) host::ballot(condition, __LINE__)
#define __any_sync(mask, condition) (__ballot_sync(mask, condition) != 0)

static struct { unsigned x; } blockIdx, blockDim, threadIdx;
static unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
static float __int_as_float(int bits) { float value; return memcpy(&value, &bits, 4), value; }
static float __fdividef(float a, float b) { return a * (1 / b); }
static float rsqrtf(float a) { return 1 / sqrtf(a); }
template <class T> static T __ldg(const T* address) { return *address; }
template <class T> static T min(T a, T b) { return a < b ? a : b; }
template <class T> static T max(T a, T b) { return a > b ? a : b; }

namespace host {
static jmp_buf scheduler, lanes[32];
static int lines[32], rounds;  // where each lane waits; 0 once it has ended
static void** arguments;

__attribute__((noinline)) static void meet(int line) {
    lines[threadIdx.x] = line;
    if (!_setjmp(lanes[threadIdx.x])) _longjmp(scheduler, 1);
}

template <class T> static T* exchanged(T value, int line) {
    static T both[2][32];
    T* values = both[rounds % 2];
    values[threadIdx.x] = value, meet(line);
    return values;
}

static unsigned ballot(bool condition, int line) {
    unsigned bits = 0, *votes = exchanged<unsigned>(condition, line);
    for (int lane = 0; lane < 32; lane++) bits |= votes[lane] << lane;
    return bits;
}
}  // namespace host

SOURCE

namespace host {
template <class... T> static void call(void (*kernel)(T...)) {
    struct With { With(void (*kernel)(T...), T... values) { kernel(values...); } };
    void** next = arguments;
    With{kernel, *(T*)*next++...};
}

static void lane() { call(SYMBOL), meet(0); }

__attribute__((noinline)) static void resume() {
    static char stacks[32][1 << 16];
    static ucontext_t start;
    if (_setjmp(scheduler)) return;
    if (rounds) _longjmp(lanes[threadIdx.x], 1);
    getcontext(&start);
    start.uc_stack.ss_sp = stacks[threadIdx.x], start.uc_stack.ss_size = sizeof stacks[0];
    makecontext(&start, lane, 0), setcontext(&start);
}

static void warp() {
    for (rounds = 0; !rounds || lines[0]; rounds++) {
        for (int turn = 0; turn < 32; turn++) threadIdx.x = blockIdx.x % 2 ? 31 - turn : turn, resume();
        for (int line : lines)
            if (line != lines[0]) fprintf(stderr, "lanes wait at lines %d and %d\n", lines[0], line), abort();
    }
}
}  // namespace host

extern "C" __attribute__((visibility("default"))) void run(unsigned blocks, unsigned threads, void** arguments) {
    blockDim.x = threads, host::arguments = arguments;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
        if (threads == 32) host::warp();
        else for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++) host::call(SYMBOL);
}
