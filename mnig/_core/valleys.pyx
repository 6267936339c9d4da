"""How deep the valley between two groups of rows is, and the path that joins the shallowest first.

The rows of both are projected on a line and counted in a sliding window (compare Tantrum, Murua
and Stuetzle 2003; Hennig 2010). A valley's height is its count over that of the lower peak, each
moved against the valley by some Poisson errors. The lowest over three lines and all widths counts.
With samples, so does a sure valley within any one: shifts between them can fill it in the rest.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from mnig._core.kernels cimport Arena
from mnig._core.linalg cimport (
    add_outer,
    add_rows,
    add_scaled,
    cholesky,
    dot,
    solve,
    solve_transposed,
)

from mnig._core.matrices import moments

cdef enum:
    SPAN = 64  # bins from one centre to the other
    BINS = 3 * SPAN
    BEYOND = 10  # bins past its centre that a peak may lie; further out, a curve's end piles up

cdef enum Line:
    DISCRIMINANT  # Fisher's
    UNCORRELATED  # the same without the correlations
    AXIS  # the one column that separates best, as a gate would use it

cdef struct Valley:
    double height  # allowing for one half of a standard error
    double rank  # allowing for two, and not held below 1, to order the shallow ones
    double sure  # allowing for enough that no search among noise would find one

cdef Valley SAME = Valley(2, 9, 1), OTHER = Valley(-0.5, 0, 0)  # by their known classes
cdef double DOUBT = 0.5, RANK = 2, SURE = 3.5
cdef double DEEP = 0.55  # valleys below this height are joined in the order of their heights
cdef double NARROWEST = 0.7  # window, in mean deviations of the group with the lower peak
cdef double ALONE = 100  # rows that a sample needs in each of two groups, to be looked at alone
cdef double SHRINK = 5  # rows for each column at which correlations are halved


cdef double lowest(const double *below, int width, double errors, double found) noexcept nogil:
    """The lowest valley between the centres, if lower than `found`. `below` has how many
    rows lie below each edge of a bin."""
    cdef double[BINS + 1] right
    cdef double left = 0, count, peak
    cdef int first = max(0, SPAN - BEYOND - width // 2), k
    cdef int last = min(BINS - width, 2 * SPAN + BEYOND - width // 2)
    right[last + 1] = 0
    for k in range(last, first - 1, -1):
        right[k] = max(right[k + 1], below[k + width] - below[k])
    for k in range(first, min(last, 2 * SPAN - width // 2) + 1):
        count = below[k + width] - below[k]
        left = max(left, count)
        peak = min(left, right[k])
        if k + width // 2 >= SPAN and count < found * peak and 4 * peak > errors * errors:
            # The root of a count has standard error 1/2.
            found = min(found, ((sqrt(count) + errors / 2) / (sqrt(peak) - errors / 2)) ** 2)
    return found


cdef class Groups:
    """Rows in groups that can be joined. A joined group keeps the number of the first."""

    cdef const double[:, ::1] columns  # with the rows in order of their first groups
    cdef Py_ssize_t[::1] starts, following, samples
    cdef double[::1] sizes, direction, gap, places
    cdef double[:, ::1] means, scatters, pooled
    cdef double[:, ::1] tallies, below  # (group, sample); and (sample, edge), with all rows last
    cdef int d

    def __init__(self, points, labels, int count, samples):
        order, many = np.argsort(labels, kind="stable"), 0 if samples is None else samples.max() + 1
        self.tallies, self.below = np.zeros((count, many)), np.empty((many + 1, BINS + 1))
        if many:
            self.samples = samples[order].astype(np.intp)
            np.add.at(np.asarray(self.tallies), (labels, samples), 1)
        sizes, self.means, scatters = moments(points, labels, count)
        self.columns = np.ascontiguousarray(points[order].T)
        self.d, self.scatters = points.shape[1], scatters.reshape(count, -1)
        self.starts, self.following = np.r_[0, np.cumsum(sizes)], np.full(count, -1, np.intp)
        self.sizes, self.places = sizes.astype(float), np.empty(sizes.max() + 1)
        self.direction, self.gap, self.pooled = np.empty(self.d), np.empty(self.d), np.eye(self.d)

    cdef void difference(self, const double *a, const double *b) noexcept nogil:
        cdef int j
        for j in range(self.d):
            self.gap[j] = a[j] - b[j]

    cdef void join(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef double share = self.sizes[b] / max(self.sizes[a] + self.sizes[b], 1)
        self.difference(&self.means[b, 0], &self.means[a, 0])
        add_scaled(&self.scatters[a, 0], 1, &self.scatters[b, 0], self.d * self.d)
        add_outer(&self.scatters[a, 0], share * self.sizes[a], &self.gap[0], self.d)
        add_scaled(&self.means[a, 0], share, &self.gap[0], self.d)
        self.sizes[a] += self.sizes[b]
        if self.tallies.shape[1]:
            add_scaled(&self.tallies[a, 0], 1, &self.tallies[b, 0], self.tallies.shape[1])
        while self.following[a] >= 0:
            a = self.following[a]
        self.following[a] = b

    cdef double aim(self, Py_ssize_t a, Py_ssize_t b, Line line) noexcept nogil:
        """Set the line's direction, and return the centres' distance along it. With few rows for
        the columns, correlations are shrunk, or any two groups would look far apart."""
        cdef int d = self.d, j, k, best = 0
        cdef double keep = 1 / (1 + SHRINK * d / (self.sizes[a] + self.sizes[b]))
        cdef double *pooled = &self.pooled[0, 0]
        cdef double *direction = &self.direction[0]
        self.difference(&self.means[b, 0], &self.means[a, 0])
        for j in range(d):
            for k in range(0 if line == DISCRIMINANT else j, j + 1):
                pooled[j * d + k] = (
                    self.scatters[a, j * d + k] / (self.sizes[a] + d)
                    + self.scatters[b, j * d + k] / (self.sizes[b] + d)
                ) * (1 if j == k else keep)
            pooled[j * d + j] += 1e-30
            direction[j] = self.gap[j] / (1 if line == DISCRIMINANT else pooled[j * d + j])
            if direction[j] * self.gap[j] > direction[best] * self.gap[best]:
                best = j
        if line == DISCRIMINANT:
            cholesky(pooled, d)
            solve(pooled, direction, d)
            solve_transposed(pooled, direction, d, d)
        elif line == AXIS:
            for j in range(d):
                direction[j] *= j == best
        return dot(direction, &self.gap[0], d)

    cdef double count_rows(
        self, Py_ssize_t g, double origin, double unit, double centre
    ) noexcept nogil:
        """Add a group's rows to the bins, and return their mean deviation from its centre."""
        cdef double size = self.sizes[g], deviation = 0, place
        cdef double *places = &self.places[0]
        cdef const double *columns = &self.columns[0, 0]
        cdef int step = self.columns.shape[1], many = self.tallies.shape[1], n, i
        cdef double *counts = &self.below[many, 1]
        while g >= 0:
            n = self.starts[g + 1] - self.starts[g]
            memset(places, 0, n * sizeof(double))
            add_rows(places, n, 1, &self.direction[0], 1, self.d, columns + self.starts[g], step)
            for i in range(n):
                place = SPAN + (places[i] - origin) * unit
                deviation += fabs(place - centre)
                if 0 <= place < BINS:
                    counts[<int>place] += 1
                    if many:
                        self.below[self.samples[self.starts[g] + i], 1 + <int>place] += 1
            g = self.following[g]
        return deviation / size

    cdef Valley between(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Heights go up to 1. A little is added the nearer the groups are, to break ties."""
        cdef double *below
        cdef Valley valley = Valley(2, 4, 1)
        cdef double distance, origin, first, second, least, width, height, nearness
        cdef int many = self.tallies.shape[1], line, k, s
        for line in range(DISCRIMINANT, AXIS + 1):
            distance = self.aim(a, b, <Line>line) if self.sizes[a] and self.sizes[b] else 0
            if not distance > 0:
                continue
            origin = dot(&self.means[a, 0], &self.direction[0], self.d)
            memset(&self.below[0, 0], 0, (many + 1) * (BINS + 1) * sizeof(double))
            first = self.count_rows(a, origin, SPAN / distance, SPAN)
            second = self.count_rows(b, origin, SPAN / distance, 2 * SPAN)
            nearness = 0.02 * (first + second) / (first + second + SPAN)
            least = first if self.sizes[a] * second < self.sizes[b] * first else second
            for s in range(many + 1):
                if s < many and min(self.tallies[a, s], self.tallies[b, s]) < ALONE:
                    continue
                below, width = &self.below[s, 0], min(max(NARROWEST * least, 2), SPAN / 2)
                for k in range(BINS):
                    below[k + 1] += below[k]
                while width < 0.75 * SPAN:
                    height = lowest(below, <int>width, DOUBT if s == many else SURE, 1)
                    valley.height = min(valley.height, height + nearness)
                    height = lowest(below, <int>width, RANK if s == many else SURE, 3)
                    valley.rank = min(valley.rank, height + nearness)
                    valley.sure = lowest(below, <int>width, SURE, valley.sure)
                    width *= 1.5
            if valley.sure < 0.05:  # the other lines could change nothing
                break
        return valley


def join_groups(points, labels, int count, known, samples):
    """Join the groups two at a time. Returns each step's pair, (count - 1, 2), its valley's
    height, and the height of which one can be sure. Groups of one `known` class go first, and
    those of two classes last; -1 is no class."""
    cdef Py_ssize_t[::1] classes = np.array(np.broadcast_to(known, count), np.intp)
    cdef Groups groups = Groups(points, labels, count, samples)
    cdef Arena arena = Arena()
    cdef Valley *valleys = <Valley *>arena.raw(count * count * sizeof(Valley))
    cdef Py_ssize_t[:, ::1] pairs = np.empty((count - 1, 2), np.intp)
    cdef double[:, ::1] path = np.full((2, count - 1), -1.0)
    cdef unsigned char[::1] gone = np.zeros(count, np.uint8)
    cdef Py_ssize_t step, a, b, changed = -1
    cdef Valley valley
    cdef double best, turn
    with nogil:
        for step in range(count - 1):
            best = -1
            for b in range(count):
                for a in range(b):
                    if gone[a] or gone[b]:
                        continue
                    if min(classes[a], classes[b]) >= 0:
                        valleys[a * count + b] = SAME if classes[a] == classes[b] else OTHER
                    elif changed < 0 or changed == a or changed == b:
                        valleys[a * count + b] = groups.between(a, b)
                    valley = valleys[a * count + b]
                    # Noise makes shallow valleys between small groups, so those go first.
                    turn = valley.height if valley.height < DEEP else DEEP + valley.rank
                    if turn > best:
                        pairs[step, 0], pairs[step, 1], best = a, b, turn
                        path[0, step], path[1, step] = valley.height, valley.sure
            changed, gone[pairs[step, 1]] = pairs[step, 0], True
            classes[changed] = max(classes[changed], classes[pairs[step, 1]])
            groups.join(changed, pairs[step, 1])
    return (np.asarray(pairs), *np.asarray(path))
