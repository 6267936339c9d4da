# Small dense algebra on row-major d x d matrices. Triangular means lower triangular, with
# zeros stored above the diagonal. Of a symmetric matrix only the lower triangle is used.
# Cubic loops skip zeros, which makes them quadratic for a diagonal matrix.
from libc.math cimport hypot, log, sqrt


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(n):
        total += a[k] * b[k]
    return total


cdef inline void add_scaled(double *y, double c, const double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        y[k] += c * x[k]


cdef inline void add_outer(double *a, double c, const double *x, int d) noexcept nogil:
    cdef int j
    for j in range(d):
        add_scaled(a + j * d, c * x[j], x, j + 1)


cdef inline void add_gram(double *a, const double *w, int d) noexcept nogil:
    """a += w'w, for triangular w."""
    cdef int i, j
    for i in range(d):
        for j in range(i + 1):
            if w[i * d + j] != 0:
                add_scaled(a + j * d, w[i * d + j], w + i * d, j + 1)


cdef inline void cholesky(double *a, int d) noexcept nogil:
    """Factor in place. A pivot lost to rounding is raised to the size of that rounding."""
    cdef int j, k
    cdef double pivot
    for j in range(d):
        for k in range(j):
            a[j * d + k] = (a[j * d + k] - dot(a + j * d, a + k * d, k)) / a[k * d + k]
            a[k * d + j] = 0
        pivot = a[j * d + j] - dot(a + j * d, a + j * d, j)
        if pivot < 1e-14 * a[j * d + j]:
            pivot = 1e-14 * a[j * d + j]
        a[j * d + j] = sqrt(pivot)


cdef inline void multiply(const double *w, const double *x, double *out, int d) noexcept nogil:
    """out = w x, for triangular w. out may be x."""
    cdef int j
    for j in range(d - 1, -1, -1):
        out[j] = dot(w + j * d, x, j + 1)


cdef inline void multiply_transposed(const double *w, double *x, int d) noexcept nogil:
    """x <- w'x, for triangular w."""
    cdef int j
    for j in range(d):
        add_scaled(x, x[j], w + j * d, j)
        x[j] *= w[j * d + j]


cdef inline void solve(const double *w, double *x, int d) noexcept nogil:
    """x <- w^-1 x, for triangular w."""
    cdef int j
    for j in range(d):
        x[j] = (x[j] - dot(w + j * d, x, j)) / w[j * d + j]


cdef inline void solve_transposed(const double *w, double *x, int d, int n) noexcept nogil:
    """x <- w'^-1 x, for triangular w and an x that is zero past its first n entries."""
    cdef int j
    for j in range(n - 1, -1, -1):
        x[j] /= w[j * d + j]
        add_scaled(x, -x[j], w + j * d, j)


cdef inline double log_determinant(const double *w, int d) noexcept nogil:
    cdef double total = 0
    cdef int j
    for j in range(d):
        total += log(w[j * d + j])
    return total


cdef inline double rotate(double *x, double *y, double a, double b, int n) noexcept nogil:
    """Apply to (x, y) the Givens rotation that takes (a, b) to (0, r), and return r."""
    cdef double r = hypot(a, b), old
    cdef int k
    if r > 0:
        a, b = a / r, b / r
        for k in range(n):
            old = x[k]
            x[k] = b * old - a * y[k]
            y[k] = a * old + b * y[k]
    return r


cdef inline double trace_form(const double *w, const double *a, int d) noexcept nogil:
    """tr(w a w'), for triangular w and symmetric a."""
    cdef double total = 0
    cdef const double *row
    cdef int i, j
    for i in range(d):
        row = w + i * d
        for j in range(i + 1):
            if row[j] != 0:
                total += row[j] * (2 * dot(a + j * d, row, j) + a[j * d + j] * row[j])
    return total
