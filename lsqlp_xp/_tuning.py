"""Every estimate of time, and every constant that is tuned for speed. None decides whether an answer holds.

Times are seconds on one core. Numerical thresholds are in `_data/tolerances.py`.
"""


def lp_seconds(n: int, m: int, entries: int, dual: bool) -> float:
    """Like those below, for one problem in its kernel."""
    return 3e-10 * ((m + 8) * (m * m + entries + 20 * n) if dual else (n + 2) * (n + 4) * (n + m + 8))


def qp_seconds(n: int, m: int, terms: int) -> float:
    return 2e-10 * (n + 2) * (n + 4) * (n + m + terms + 8)


def gram_seconds(n: int, m: int, terms: int) -> float:
    return 2e-10 * (n + m + 20) * (n + m + terms)


def skyline_seconds(multiplications: float, entries: int) -> float:
    return 1e-9 * (multiplications + 20 * entries)


def skyline_array_seconds(n: int, m: int) -> float:
    """The array engine factors densely."""
    return 2e-9 * (n + m) ** 3


def box_seconds(n: int, m: int) -> float:
    return 1e-10 * (n + 4) * (m + 4) * (20 + (n / 2 if m >= n else 2 * m))


def adjoint_seconds(n: int, rows: int) -> float:
    return 1e-10 * (n + 4) * (rows + 4) * (10 + min(n, rows) / 2)


def check_seconds(n: int, m: int, entries: int) -> float:
    return 1e-9 * (entries + 4 * (n + m))


def highs_seconds(n: int, m: int, entries: int, count: float) -> float:
    """For each of so many problems. All but the first start from a basis."""
    cold = 1.2 * min(n, m) * (4e-6 + 2e-9 * (entries + n + m)) + 1e-6 * (entries + n + m)
    return 4e-4 + HIGHS_WARM_SHARE * cold + (1e-3 + (1 - HIGHS_WARM_SHARE) * cold) / count


def highs_elements(n: int, m: int, entries: int) -> int:
    """The numbers that it holds, with sparse factors."""
    return 10 * entries + 50 * (n + m)


def gives_up(failed: int, tried: int) -> bool:
    """Whether the quick pass has left so much of its first chunk that the rest should skip it."""
    return 2 * failed > tried


def node_seconds(n: int, m: int) -> float:
    """For one node in the tree kernel."""
    return 1e-9 * (n + 20) * (m + 10)


def preparing_seconds(n: int, m: int, terms: int) -> float:
    """Once for a Gram matrix."""
    return PREPARING_SECONDS + MULTIPLICATION_SECONDS * (20 * n**3 + (n + m) ** 2 * (n + 20) + terms * n * n)


# Chunks and threads

# On a CPU, larger chunks fall out of the cache and smaller ones pay more for each array call.
HOST_CHUNK_BYTES = 40 << 20
HOST_CHUNK_PROBLEMS = 4096
# A GPU wants as many problems as fit. The rest is for temporaries, the results and the pool's fragments.
GPU_MEMORY_SHARE = 0.4
# Progress shows between chunks. The array engine should work through this much in about a second there.
GPU_CHUNK_BYTES = 2 << 30
# With smaller parts or more threads, the threads mostly wait for the GIL.
LEAST_IN_A_THREAD = 200
MOST_ARRAY_THREADS = 3
# A batch goes piece by piece if putting it in the kind's terms would copy more numbers than this.
MOST_COPIED = 1 << 24
# Numbers copied at a time for a later attempt.
RETRY_ELEMENTS = 1 << 21
# Long enough to hide the Python between chunks, short enough to share the work evenly.
CHUNK_SECONDS = 0.01
# Less work than this does not pay for starting a thread.
THREAD_SECONDS = 0.0005
# The calling thread must stay free to notice Ctrl-C if one chunk may take longer than this.
LONG_SECONDS = 0.02
# For all threads together. Large problems get fewer threads.
WORKSPACE_BYTES = 256 << 20
# Asking a device who has ended waits for it, so ask only now and then.
PASSES_PER_CHECK = 4
# Retiring copies the whole state, which pays once this share of the chunk has ended.
RETIRE_SHARE = 0.2

# Sparse matrices

# A sparse product costs several times as much for each entry as a dense one.
MOST_DENSITY = 0.2
# Filling a smaller matrix takes far less time than solving with it.
LEAST_ENTRIES_TO_COMPRESS = 1 << 17
# Fetching a line of a matrix by its index costs about as much as a dense pass over this many.
FETCHING = 3
# A smaller matrix is not worth the search.
LEAST_ENTRIES_TO_SKIP_ZEROS = 2048
# No matrix of more entries is made dense for the sake of a product.
MOST_DENSE_ENTRIES = 1 << 20
# A product of two gathered entries takes about as long as this many in a dense product.
GATHERING = 40
# The same for one gathered entry, times a weight.
GATHERING_ONE = 20
# Below this many entries in all, finding the pattern takes longer than it saves.
LEAST_ENTRIES_FOR_A_PATTERN = 20_000
PATTERN_BLOCK_ENTRIES = 1 << 20
# With fewer entries in all, finding a shared matrix's nonzeros, or the problems that have one matrix in
# common, takes longer than it saves.
LEAST_ENTRIES_FOR_THE_CHECK = 100_000

# Which kernel, and in lanes or one problem at a time

# Up to this many variables the primal factor costs too little to matter.
FEW_VARIABLES = 8
# Rows for each variable, up to which the dual side is the faster. Its steps cost more, but a problem with
# many variables is usually sparse, and only the dual's factor stays so.
DUAL_ROWS, DUAL_ROWS_IF_MANY, MANY_VARIABLES = 0.7, 1.25, 64
# Beyond each of these a pack's workspace leaves the cache, and one problem at a time is faster.
SLOTS_IN_LANES = {"lp": 128, "dual": 192}
LP_ELEMENTS_IN_LANES, QP_ELEMENTS_IN_LANES, GRAM_PLACES_IN_LANES = 1 << 18, 1 << 15, 400
BOX_ENTRIES_IN_LANES, ADJOINT_ENTRIES_IN_LANES = 12_288, 8192
# With so few slots the work is on long vectors, where lanes win as long as their memory is moderate.
FEW_SLOTS, STREAMED_IN_LANES = 16, 1 << 22
# Up to here idle lanes cost so little that a few problems are not worth a second compilation.
SLOTS_IN_IDLE_LANES = 64
# One pack. So few problems gain nothing by what they share.
FEW_PROBLEMS = 8
# A chunk for each matrix pays where its problems have this many entries of it in all.
LEAST_GROUP_ENTRIES = 20_000

# The quick pass

# Fewer problems leave its lanes idle. If over half of the first so many fail, the rest skip it.
LEAST_FOR_THE_QUICK_PASS = 32
# Its set-up pays from this many problems of any size, or from this many that are too slow for a stage.
QUICK_BATCH, QUICK_BATCH_OF_LARGE_PROBLEMS = 1024, 64
# It was measured up to this many entries of its matrices, where a pack takes 8 MB.
QUICK_ENTRIES = 1 << 17
# It multiplies by every entry, so for a sparser LP the careful kernel is the faster.
QUICK_DENSITY = 0.07
# It is about this many times as fast as a careful kernel.
QUICK_GAIN = 1.6

# Branch and bound

# Under a time limit: nodes that settle most small problems, and take the kernel a few milliseconds.
FIRST_TURN = 2000
# Nodes in one batch of the search. By then the cost of a call is well spread.
WAVE = 4096
# A problem's share of a wave grows by one for each so many nodes solved, as a wide wave cannot prune itself.
NODES_PER_WIDTH = 8
# Added to pseudo-costs, beside their mean, so that a branch which gains nothing does not zero the product.
LEAST_PSEUDO_COST = 1e-3

# HiGHS

# The times are guesses, and our own kernels gain more from a batch.
LEAST_GAIN_OF_HIGHS = 1.5
# Our own search of an integer problem gets about this long. HiGHS takes a tenth of it for any.
OWN_SEARCH_SECONDS = 0.2
# A node of the driver takes as long as this many of the kernel's.
NODES_IN_THE_KERNEL = 30
# A start from another problem's basis takes about this share of a cold start's steps.
HIGHS_WARM_SHARE = 0.3
# Going back to an earlier basis costs a factorisation, or about so many steps.
HIGHS_STEPS_OF_AN_OUTLIER = 30
# Beyond this estimate for a problem, only our kernel tries what HiGHS has left. The array engine would crawl.
MOST_SECONDS_TO_RESCUE = 0.1
# The progress bar moves between chunks.
HIGHS_SEARCHES_IN_A_CHUNK = 16
# Its presolve takes as long as this many steps for each variable and row.
HIGHS_PRESOLVE_STEPS = 0.1

# Waiting for the compiler

# The array engine takes about this many times as long as a kernel's own guess, and this long for any problem.
ARRAY_SLOWDOWN = 60.0
ARRAY_SECONDS = 4e-5
# Work that keeps the array engine busy for this long is no mere trial, and is worth a kernel for next time.
PATIENCE_SECONDS = 0.5
# Compiling times are guesses, so a wait leaves the rest of a time limit for solving.
SHARE_OF_TIME_LIMIT = 0.5

# Stages

# Beyond these a call dwarfs the time that a stage saves, and should be open to threads and Ctrl-C.
STAGE_SECONDS = 5e-4
STAGE_ELEMENTS = 1 << 16
# A stage cannot be stopped, so it serves only a time limit that is far longer than its work.
STAGE_TIME_LIMIT = 20 * STAGE_SECONDS
# One problem with a start takes a small share of its estimate, and has no use for threads.
WARM_STAGE_SECONDS = 4 * STAGE_SECONDS
# A growing model's rows are rounded up to a multiple of this. A row costs 0.5 µs a call, and a stage 800.
SPARE_ROWS = 32

# Presolve

# A search for reductions takes about this long for each step, and a step about this long for each number.
STEP_SECONDS, NUMBER_SECONDS = 3e-4, 4e-9
# Shorter calls are solved as given. So are all but long batches, unless a glance promises a gain.
LEAST_SECONDS_TO_PRESOLVE, SEARCH_SECONDS = 2e-3, 0.2
# There each step of a reduction takes some hundred launches and waits.
LEAST_SECONDS_TO_PRESOLVE_ON_GPU = 5e-2
# The times are guesses, so a smaller gain may be none. They are the worst for the large sparse models that
# come alone or in a few.
LEAST_GAIN, LEAST_GAIN_OF_A_FEW = 1.3, 3.0
# The search ends after so many steps without such a gain.
SEARCH_PATIENCE = 8
# Fewer problems do not pay for the basis of a null space.
LEAST_FOR_A_BASIS = 32
# Beyond this many variables the basis would take too long, and too much memory.
MOST_VARIABLES_FOR_A_BASIS = 1000
# So many rows of one direction are merged in a step. Each takes a pass over the batch.
MOST_PARALLEL_ROWS = 8
# If so many problems have one pattern, it is taken for A's. A problem with more entries fails the last check.
PATTERN_SAMPLE = 8
# P's diagonal blocks are tested in groups of about this many variables, if none is too large to be dense.
CONVEXITY_BLOCK, MOST_IN_A_BLOCK = 128, 4000
# The adjoint kernel is quicker than a reduced solve for a problem, or for a call, that takes it less time.
ADJOINT_SECONDS_EACH, ADJOINT_SECONDS = 3e-5, 4e-3

# Prepared models

# The equalities are those of the first so many problems. A problem with others is solved again as given.
SAMPLE = 64
# Reductions are sought in so many problems.
MATRIX_SAMPLE = 16
# Preparing takes about this long, and this long for each of its multiplications.
PREPARING_SECONDS, MULTIPLICATION_SECONDS = 2.5e-4, 1e-10
# The table of responses may hold this many numbers. Beyond, one with few variables would not pay anyway.
MOST_RESPONSES = 1 << 22
# A skyline pays if it needs at most this share of the multiplications of a dense factor. A look at the
# patterns pays from so many variables on, and from so many multiplications in all.
SKYLINE_SHARE, SKYLINE_VARIABLES, SKYLINE_WORK = 0.25, 24, 1e6
# With so many equalities for each variable, a ridge pays even if many problems fail with it.
LEAST_EQUALITIES = 0.25

# Reuse

# Problems that start where their neighbours ended take this much less than the estimated time.
REUSE_GAIN = 4
# Neighbours that differ in so few entries are always worth a start.
FEW_CHANGES = 4
# A trial takes a few tenths of a millisecond besides its solves, so the batch must take far longer.
LEAST_SECONDS_TO_REUSE = 4e-3
# Ordering a problem, or mapping and checking it, takes about half of this.
LEAST_SECONDS_EACH_TO_REUSE = 2e-6
# The batch must also be this many times as large as the trial.
LEAST_TRIALS = 8
# Steps from a neighbour's active set work on a fuller factor, so they must be fewer by this much.
MOST_STEPS_FROM_A_NEIGHBOUR = 0.6
# The first problem's active set is a good start if the last one's differs from it in under this share.
MOST_CHANGES_FOR_A_COMMON_START = 0.25
# With fewer problems, solving one of them first takes longer than it saves.
LEAST_FOR_A_LEADER = 16
# With fewer problems, sorting takes longer than it saves.
LEAST_SORTED = 256
# The directions in which a batch varies are found from this many of its problems.
ORDER_SAMPLE = 32
# Spread over so many directions that each has fewer problems than this, neighbours are hardly alike.
LEAST_IN_A_DIRECTION = 8
# A direction counts if it has this share of the main one's variance.
LEAST_VARIANCE = 1e-2
# With fewer problems left, leaders and their maps take longer than they save.
LEAST_FOR_REGIONS = 512
# Problems that are placed at a time, so that working memory does not grow with the batch.
MOST_PLACED = 1 << 16
# One problem in so many leads, within these limits. The first of them also show the directions.
PROBLEMS_PER_LEADER, LEAST_LEADERS, MOST_LEADERS = 32, 64, 256
# A round that places less than this share of the problems left is the last.
LEAST_YIELD = 0.5
# Numbers that are mapped at a time, so that they stay in the cache.
MAPPED_ELEMENTS = 1 << 16
# The leaders' slacks come from the dense matrix.
MOST_ENTRIES_FOR_REGIONS = 1 << 22
# With more directions a batch has about as many active sets as problems.
MOST_DIRECTIONS = 8
# Each region costs a pass over the problems that have none yet, so only the commonest are kept.
MOST_REGIONS = 64

# GPUs. These are estimates: none was timed

# A thread takes some hundred times as long as a core, so fewer problems cannot make up for that.
LEAST_ON_GPU = 256
# A problem with this estimate for a core has about 20 million instructions, which keep a thread busy for
# some tenths of a second.
MOST_SECONDS_EACH_ON_GPU = 2e-4
# With larger workspaces, too few threads fit in the memory.
MOST_ELEMENTS_ON_GPU = 50_000
# The time limit, progress and Ctrl-C act between chunks.
GPU_CHUNK_SECONDS = 1.0
# Memory bounds the kernels, and a modest GPU's is about this much faster than one core's cache.
GPU_SPEED_UP = 4.0
# The array engine's time on a GPU for each number of a kernel's workspace: a fiftieth of that on one core.
GPU_ARRAY_SECONDS_PER_ELEMENT = 5e-9
# Once the array engine has served this many problems, the kernel is compiled in the background. A count of
# seconds would miss the launches, which are most of a small call.
GPU_PATIENCE_PROBLEMS = 256
# In the quick pass, a problem's team is the smallest whose threads each hold at most this many numbers of the
# tableau. With the pivot row and the float64 finish beside them, 8 to 16 warps then fit on a multiprocessor.
TEAM_NUMBERS = 104
# A team cannot outgrow a warp, whose threads may hold this many before they spill from their 255 registers.
MOST_TEAM_NUMBERS = 150
# The quick pass's first chunk about fills a GPU. If over half of it fails, the rest skip the pass.
GPU_TRIAL_THREADS = 1 << 16
