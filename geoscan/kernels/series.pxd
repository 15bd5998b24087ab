# One window's intervals of time, judged against the variance and persistence of its own series.
#
# A line holds the window's running sums through time, from a leading zero. Its steps give a mean
# square and a lag-1 correlation, and AR(1) noise with those gives the variance of a sum of any
# duration. A long record also shows the variance of sums of 16, 64, 256... steps, the rungs, and
# the AR(1) variance is corrected to meet those. ``mass`` is the window's in one step, and
# ``steps`` says how many steps hold data.

from libc.math cimport INFINITY, fabs, log, log2, sqrt, sqrtf

from geoscan.kernels.buffers cimport aligned, hold
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_add, lanes_any_greater, lanes_fill, lanes_load, lanes_max, lanes_min,
    lanes_mul, lanes_store, lanes_sub, prefetch_far,
)
from geoscan.kernels.runs cimport any_outside, gap, run_peak
from geoscan.kernels.statistic cimport Scoring, bin_of, group_of, kou_penalty
from geoscan.kernels.walk cimport Run, run_start

ctypedef fused real:
    float
    double

cdef enum:
    FIRST_RUNG = 16
    RUNG_REPEATS = 48  # the record holds a rung's duration at least this often
    MOST_RUNGS = 12
    WAYS = 32  # sums side by side, which fill a few vectors and round alike at every width
    LONG_LINE = 256  # three such lines of replicates fill the first cache
    KEPT_PEAKS = 64  # as many runs as the default search has on a line

cdef struct Spread:  # of one series of the data
    double variance, rho, reach, gain, ratio
    double largest  # the size of a step
    Py_ssize_t width, n_rungs
    double ratios[MOST_RUNGS + 2]  # of the variance to AR(1)'s: 1, then at each rung

cdef struct Duration:  # what replicates need of one width, in a series with so many ``steps``
    double steps
    Py_ssize_t rung
    float part, by, inside, log_width

cdef struct Best:  # an interval of the data
    double score, z
    Py_ssize_t start, stop

# Offers an interval of the current window. If it is kept, ``best`` must become what the next has
# to beat.
ctypedef bint (*Offer)(void* owner, const Best* found, Best* best) noexcept nogil


cdef inline Py_ssize_t rungs_of(double steps) noexcept nogil:
    cdef Py_ssize_t count = 0
    while count < MOST_RUNGS and (FIRST_RUNG << 2 * count) * RUNG_REPEATS <= steps:
        count += 1
    return count


cdef inline double rung_at(Py_ssize_t width, Py_ssize_t n_rungs) noexcept nogil:
    """Where a duration lies on the ladder, on which the first rung is 1."""
    if 4 * width >= FIRST_RUNG << 2 * n_rungs:
        return n_rungs
    return log2(4.0 * width / FIRST_RUNG) / 2 if 4 * width > FIRST_RUNG else 0


cdef inline double swelling(Py_ssize_t width, double steps) noexcept nogil:
    """Half the share by which each unit of an interval's z squared adds to its own variance."""
    cdef double lagged = (width - 1.0) / width, share = 1 + 2 * lagged * lagged
    cdef Py_ssize_t n_rungs = rungs_of(steps)
    if n_rungs:
        share = max(share, min(2.0 * width / 3, FIRST_RUNG << 2 * (n_rungs - 1)))
    return share / (2 * steps)


cdef inline Duration* open_durations(Py_ssize_t length, list memory) except NULL:
    return <Duration*>hold(memory, aligned((length + 1) * sizeof(Duration), "u1", True), "u1")


cdef inline const Duration* duration(
    Duration* table, Py_ssize_t width, double steps
) noexcept nogil:
    """A width's entry, worked out anew only if the steps differ from the last window's."""
    cdef Duration* d = table + width
    cdef double place
    if d.steps != steps:
        place = rung_at(width, rungs_of(steps))
        if not d.steps:
            d.log_width = <float>log(<double>width)
        d.steps, d.rung, d.part = steps, <Py_ssize_t>place, <float>(place - <Py_ssize_t>place)
        d.by = <float>swelling(width, steps)
        d.inside = <float>(1 / (width * max(1 - width / steps, 0.5)))
    return d


cdef inline double unswollen(double z, double by) noexcept nogil:
    """The z of a likelihood ratio, from that of a sum over a variance that it has swollen."""
    return z / sqrt(max(1 - by * z * z, 0.25))


cdef inline real plain_z(
    real total, real width, real steps, real squares, real lagged, real ratio
) noexcept nogil:
    """The z of a sum against the series less that interval's shift, cut down for its rough tail.

    A block may swell its window so much that ``unswollen`` stays small, however strong it is. This
    grows without bound, and passes that only where the shift is nearly all of the series.
    """
    cdef real one = 1, shift = total / (width * max(one - width / steps, <real>0.5))
    cdef real left = max(squares - shift * total, <real>1e-4 * squares)
    cdef real rho = min(max(one + (shift * shift + lagged - squares) / left, <real>0), one)
    # Close to AR(1)'s variance of a mean, and right for one step and for a correlation of 0 or 1.
    cdef real gain = (one + rho) / (width * (one - rho) + rho + rho)
    cdef real square = shift * shift * steps / max(left * gain * ratio, <real>1e-30)
    if real is float:
        return sqrtf(square) * <float>0.45
    else:
        return sqrt(square) * 0.45


cdef inline double penalty_of(const Scoring* s, double mass) noexcept nogil:
    return kou_penalty(s, mass) + s.offsets[group_of(s, bin_of(mass))]


cdef inline Py_ssize_t lengthen(
    const float* rho, float* reach, float* gain, Py_ssize_t width, Py_ssize_t to
) noexcept nogil:
    """Carry each lane's gain, the variance of a sum over that of one step, to a longer width."""
    cdef lanes one = lanes_fill(1), far = lanes_load(reach), total = lanes_load(gain)
    cdef Py_ssize_t _step
    for _step in range(width, to):
        far = lanes_mul(lanes_load(rho), lanes_add(one, far))
        total = lanes_add(total, lanes_add(lanes_add(one, far), far))
    lanes_store(reach, far)
    lanes_store(gain, total)
    return to


cdef inline lanes times(lanes a, float b) noexcept nogil:
    return lanes_mul(a, lanes_fill(b))


cdef inline bint may_pass(
    lanes total, lanes bar, lanes ratio, lanes variance, lanes rho, lanes gain, float width,
    const Duration* known,
) noexcept nogil:
    """Whether ``unswollen`` or ``plain_z`` may pass the bar in any lane. It takes no root."""
    cdef float steps = <float>known.steps, by = known.by, inside = known.inside
    cdef lanes zero = lanes_fill(0), squares = times(variance, steps), left, kept, shift, swollen
    bar = lanes_max(bar, zero)
    bar = times(lanes_mul(bar, bar), 0.998)
    swollen = lanes_add(lanes_fill(1), times(bar, by))
    bar, total = lanes_mul(bar, ratio), lanes_mul(total, total)
    if lanes_any_greater(
        lanes_add(lanes_mul(total, swollen), lanes_fill(1e-30)),
        lanes_mul(bar, lanes_mul(variance, gain)),
    ):
        return True
    left = lanes_max(lanes_sub(squares, times(total, inside)), times(squares, 1e-4))
    shift = times(total, inside * inside)
    kept = lanes_add(lanes_add(left, shift), lanes_sub(lanes_mul(squares, rho), squares))
    kept = lanes_min(lanes_max(kept, zero), left)
    return lanes_any_greater(
        lanes_mul(
            times(shift, steps * <float>(0.45 * 0.45)),
            lanes_add(times(lanes_sub(left, kept), width), times(kept, 2)),
        ),
        lanes_mul(lanes_mul(bar, left), lanes_add(left, kept)),
    )


cdef inline bint halves(const Run* half, const Run* run) noexcept nogil:
    """Whether each interval of a run, bar the last, is two intervals of another."""
    return (
        2 * half.width == run.width
        and not (half.stride | half.width | run.stride) & (half.stride - 1)
        and (run.count - 2) * run.stride + half.width <= (half.count - 2) * half.stride
    )


cdef inline lanes wanted_of(const Scoring* s, lanes highest, lanes lowest) noexcept nogil:
    """The size of the largest sum on a side that is wanted."""
    cdef lanes zero = lanes_fill(0)
    return lanes_max(
        lanes_max(zero, highest) if s.wanted[0] else zero,
        lanes_sub(zero, lowest) if s.wanted[1] else zero,
    )


cdef inline lanes sum_of(
    const float* high, const float* low, const float* line, Py_ssize_t shift, Py_ssize_t start,
    Py_ssize_t width,
) noexcept nogil:
    """An interval's sum. ``line`` holds one running sum in each 2 ** ``shift``."""
    if not shift:
        return gap(line + width * LANES, line, start * LANES)
    return lanes_sub(gap(high, low, (start + width) * LANES), gap(high, low, start * LANES))


cdef inline lanes peak_of(
    const Scoring* s, const float* high, const float* low, const float* line, Py_ssize_t shift,
    const Run* run,
) noexcept nogil:
    """The size of a run's largest sum on a side that is wanted."""
    cdef lanes top = sum_of(high, low, line, shift, run.last, run.width), bottom = top, each
    cdef Run thin = Run(run.width >> shift, run.stride >> shift, run.count, 0)
    cdef Py_ssize_t i
    if run.count == 1 or (run.width | run.stride) & ((1 << shift) - 1):
        for i in range(run.count - 1):
            each = sum_of(high, low, line, shift, i * run.stride, run.width)
            top, bottom = lanes_max(top, each), lanes_min(bottom, each)
    else:
        if s.wanted[0]:
            top = lanes_max(top, run_peak(line + thin.width * LANES, line, &thin))
        if s.wanted[1]:
            each = run_peak(line, line + thin.width * LANES, &thin)
            bottom = lanes_min(bottom, lanes_sub(lanes_fill(0), each))
    return wanted_of(s, top, bottom)


cdef inline void raise_best(
    const Scoring* s, Duration* durations, const float* high, const float* low, float* line,
    Py_ssize_t length, const Run* runs, Py_ssize_t n_runs, double mass, double steps, float* best,
    const float* upcoming,
) noexcept nogil:
    """Raise each replicate's best score, (groups, LANES), by the runs, which are sorted by width.

    The running sums are ``high - low``. If ``line`` is ``high`` they are left there; otherwise it
    is scratch, and takes only every fourth of a long line.
    Meanwhile a line's worth of ``upcoming`` is brought into the cache.
    """
    cdef lanes before = lanes_fill(0), last = before, squares = before, lagged = before, now, step
    cdef lanes second = before, single = before, pair = before, bar
    cdef lanes low_single = before, low_pair = before, two, end
    cdef float variance[LANES]
    cdef float rho[LANES]
    cdef float reach[LANES]
    cdef float gain[LANES]
    cdef float peak[LANES]
    cdef float ratios[MOST_RUNGS + 2][LANES]
    cdef lanes peaks[KEPT_PEAKS]  # no interval of each run is higher
    cdef float* scores
    cdef float z, by, penalty, own, part, ratio
    cdef const Run* run
    cdef Py_ssize_t i, lane, width = 1, n_rungs = rungs_of(steps), rung, group, half = 0
    cdef const Duration* known
    cdef Py_ssize_t shift = 2 if length > LONG_LINE and line != high else 0
    cdef bint both = s.wanted[1]
    cdef double rarity = 1 + log(s.total / mass)
    for i in range(1, length + 1):
        now = gap(high, low, i * LANES)
        lanes_store(line + ((i + (1 << shift) - 1) >> shift) * LANES, now)
        step, two = lanes_sub(now, before), lanes_sub(now, second)
        squares = lanes_add(squares, lanes_mul(step, step))
        lagged = lanes_add(lagged, lanes_mul(step, last))
        single, pair = lanes_max(single, step), lanes_max(pair, two)
        if both:
            low_single, low_pair = lanes_min(low_single, step), lanes_min(low_pair, two)
        before, second, last = now, before, step
        prefetch_far(upcoming + (i - 1) * LANES)
    lanes_store(line, lanes_fill(0))
    single, pair = wanted_of(s, single, low_single), wanted_of(s, pair, low_pair)
    lanes_store(variance, lanes_max(squares, lanes_fill(1e-25)))
    lanes_store(rho, lagged)
    for lane in range(LANES):
        rho[lane] /= variance[lane]
        variance[lane] /= <float>steps
        reach[lane], gain[lane], ratios[0][lane] = 0, 1, 1
    for rung in range(n_rungs):
        width = lengthen(rho, reach, gain, width, FIRST_RUNG << 2 * rung)
        squares = lanes_fill(0)
        for i in range((length - width) // (width // 4) + 1):
            step = gap(line + (width >> shift) * LANES, line, i * (width // 4 >> shift) * LANES)
            squares = lanes_add(squares, lanes_mul(step, step))
        lanes_store(peak, squares)
        part = <float>(length / steps / ((length - width) // (width // 4) + 1))
        for lane in range(LANES):
            ratios[rung + 1][lane] = peak[lane] * part / (variance[lane] * gain[lane])
    width = 1
    for lane in range(LANES):
        reach[lane], gain[lane], ratios[n_rungs + 1][lane] = 0, 1, 0
    for i in range(n_runs):
        run = &runs[i]
        if run.width * mass > s.max_mass:
            break
        width = lengthen(rho, reach, gain, width, run.width)
        known = duration(durations, width, steps)
        rung, part, by = known.rung, known.part, known.by
        group = group_of(s, bin_of(width * mass))
        scores = best + group * LANES
        # This penalty is rough, but within the margin of ``may_pass``.
        penalty = <float>s.kou * sqrtf(2 * max(<float>rarity - known.log_width, <float>0))
        bar = lanes_add(lanes_load(scores), lanes_fill(penalty + <float>s.offsets[group] - 1e-3))
        step = lanes_load(ratios[rung])
        step = lanes_add(step, times(lanes_sub(lanes_load(ratios[rung + 1]), step), part))
        # An interval is no higher than the highest pairs and step, or halves, that make it up.
        now = lanes_add(times(pair, width // 2), times(single, width % 2))
        while 2 * runs[half].width < width:
            half += 1
        if half < KEPT_PEAKS and halves(runs + half, run):
            end = sum_of(high, low, line, shift, run.last, width)
            now = lanes_min(now, lanes_max(times(peaks[half], 2), wanted_of(s, end, end)))
        if i < KEPT_PEAKS:
            peaks[i] = now
        if not may_pass(
            now, bar, step, lanes_load(variance), lanes_load(rho), lanes_load(gain), width, known
        ):
            continue
        now = peak_of(s, high, low, line, shift, run)
        if i < KEPT_PEAKS:
            peaks[i] = now
        if not may_pass(
            now, bar, step, lanes_load(variance), lanes_load(rho), lanes_load(gain), width, known
        ):
            continue
        lanes_store(peak, now)
        penalty = <float>penalty_of(s, width * mass)
        for lane in range(LANES):
            z = peak[lane] * peak[lane]
            ratio = ratios[rung][lane] + part * (ratios[rung + 1][lane] - ratios[rung][lane])
            own = max(ratio * variance[lane] * gain[lane], <float>1e-30)
            z = sqrtf(z / max(own - by * z, own * <float>0.25))
            own = variance[lane] * <float>steps
            own = plain_z[float](peak[lane], width, steps, own, own * rho[lane], ratio)
            z = max(z, own) - penalty
            scores[lane] = z if z > scores[lane] else scores[lane]


cdef inline double variance_of(Spread* s, Py_ssize_t width) noexcept nogil:
    """The variance of a sum of so many steps. It is quickest asked in order of width."""
    cdef double place = rung_at(width, s.n_rungs)
    cdef Py_ssize_t rung = <Py_ssize_t>place
    if width < s.width:
        s.width, s.reach, s.gain = 1, 0, 1
    while s.width < width:
        s.width += 1
        s.reach = s.rho * (1 + s.reach)
        s.gain += 1 + 2 * s.reach
    s.ratio = s.ratios[rung] + (place - rung) * (s.ratios[rung + 1] - s.ratios[rung])
    return max(s.variance * s.gain * s.ratio, 1e-300)


cdef inline void add_steps(
    double[][WAYS] sums, const double* line, Py_ssize_t count
) noexcept nogil:
    """Take some steps into the squares, the products with the step before, and the top square."""
    cdef Py_ssize_t way
    cdef double step
    for way in range(count):
        step = line[way + 1] - line[way]
        sums[0][way] += step * step
        sums[1][way] += step * (line[way] - line[way - 1])
        sums[2][way] = max(sums[2][way], step * step)


cdef inline void measure(
    Spread* s, const double* line, Py_ssize_t length, double steps
) noexcept nogil:
    cdef double step = line[1] - line[0], squares = step * step, lagged = 0
    cdef double sums[3][WAYS]
    cdef Py_ssize_t i, _i, way, rung, width, count, n_rungs = rungs_of(steps)
    cdef const double* at = line + 1
    for way in range(WAYS):
        sums[0][way] = sums[1][way] = 0
        sums[2][way] = squares
    for _i in range((length - 1) // WAYS):
        add_steps(sums, at, WAYS)
        at += WAYS
    add_steps(sums, at, (length - 1) % WAYS)
    for way in range(WAYS):
        squares, lagged = squares + sums[0][way], lagged + sums[1][way]
        sums[2][0] = max(sums[2][0], sums[2][way])
    s.largest = sqrt(sums[2][0])
    s.variance, s.rho = squares / steps, lagged / max(squares, 1e-300)
    s.width, s.reach, s.gain, s.n_rungs = 1, 0, 1, 0
    s.ratios[0] = s.ratios[1] = s.ratios[n_rungs + 1] = 1
    for rung in range(n_rungs):
        width = FIRST_RUNG << 2 * rung
        squares, count = 0, (length - width) // (width // 4) + 1
        for i in range(count):
            step = line[i * (width // 4) + width] - line[i * (width // 4)]
            squares += step * step
        s.ratios[rung + 1] = squares / count * length / steps / variance_of(s, width)
    s.n_rungs = n_rungs


cdef inline bint best_run(
    const Scoring* s, const double* line, Py_ssize_t length, const Run* runs, Py_ssize_t n_runs,
    double mass, double steps, Offer offer, void* owner, Best* best,
) noexcept nogil:
    """Offer each of the line's intervals that scores more than ``best``. Say if any was kept."""
    cdef double spread, by, penalty, bar, z, total, squares
    cdef Py_ssize_t i, k, start, width
    cdef const Run* run
    cdef bint raised = False
    cdef Spread own
    cdef Best found
    measure(&own, line, length, steps)
    # What is left of a window that holds nothing is the rounding of the sums around it.
    if own.variance < 1e-14 * mass * mass:
        return False
    squares = own.variance * steps
    for k in range(n_runs):
        run = &runs[k]
        width = run.width
        if width * mass > s.max_mass:
            break
        spread, by = sqrt(variance_of(&own, width)), swelling(width, steps)
        penalty = penalty_of(s, width * mass)
        z = max(best.score + penalty, 1e-4)
        bar = spread * max(z / sqrt(1 + by * z * z), z / 2)
        if plain_z[double](bar, width, steps, squares, squares * own.rho, own.ratio) > z:
            total = own.ratio * (z / 0.45) ** 2  # plain_z is largest if no correlation is left
            total = sqrt(squares * width * total / (steps + total))
            bar = min(bar, total * max(1 - width / steps, 0.5))
        if width * own.largest < 0.999 * bar or not any_outside(
            line, run, -bar if s.wanted[1] else -INFINITY, bar if s.wanted[0] else INFINITY
        ):
            continue
        for i in range(run.count):
            start = run_start(run, i)
            total = line[start + width] - line[start]
            if fabs(total) <= bar or not s.wanted[total < 0]:
                continue
            z = max(
                unswollen(fabs(total) / spread, by),
                plain_z[double](total, width, steps, squares, squares * own.rho, own.ratio),
            )
            if z - penalty <= best.score:
                bar = fabs(total)
            else:
                found = Best(z - penalty, z if total > 0 else -z, start, start + width)
                raised |= offer(owner, &found, best)
    return raised
