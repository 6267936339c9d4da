/* Uniform variates from xoshiro256++ (Blackman and Vigna 2021), one generator a lane, and
 * the bookkeeping of a vector rejection sampler. */
typedef struct {
    vu word[4];
} generator;

INLINE generator open_stream(const mnig_stream *stream)
{
    generator g;
    for (int k = 0; k < 4; k++) memcpy(&g.word[k], stream->word[k], sizeof(vu));
    return g;
}

INLINE void close_stream(mnig_stream *stream, const generator *g)
{
    for (int k = 0; k < 4; k++) memcpy(stream->word[k], &g->word[k], sizeof(vu));
}

INLINE vu rotate(vu x, int k) { return (x << k) | (x >> (64 - k)); }

/* The midpoints of 2^52 equal cells of (0, 1): never 0 or 1. */
INLINE vd uniform(generator *g)
{
    vu *s = g->word;
    const vu bits = rotate(s[0] + s[3], 23) + s[0], t = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= t;
    s[3] = rotate(s[3], 45);
    return from_bits((bits >> 12) | ONE_BITS) - (1 - 0x1p-53);
}

static void fill_uniform(mnig_stream *stream, int n, double *out)
{
    generator g = open_stream(stream);
    EACH_VECTOR(i, n) store(out + i, uniform(&g));
    close_stream(stream, &g);
}

/* Each round proposes once for every row still waiting, so no lane idles. Every sampler
 * here accepts with probability above 1/4; only NaN parameters outlast MAX_ROUNDS. */
#define MAX_ROUNDS 300

typedef struct {
    double proposal[MNIG_STRIDE], margin[MNIG_STRIDE]; /* accepted where margin > 0 */
    int32_t row[MNIG_STRIDE];
    int count, rounds;
} queue;

INLINE void queue_all(queue *q, int n)
{
    for (int i = 0; i < padded(n); i++) q->row[i] = i;
    q->count = n;
    q->rounds = 0;
}

INLINE void queue_settle(queue *q, double *out)
{
    int left = 0;
    for (int i = 0; i < q->count; i++) {
        const int32_t row = q->row[i];
        out[row] = q->proposal[i];
        q->row[left] = row;
        left += !(q->margin[i] > 0);
    }
    if (++q->rounds == MAX_ROUNDS)
        while (left) out[q->row[--left]] = NAN;
    q->count = left;
}

static void draw_labels_kernel(mnig_stream *stream, const mnig_terms *terms, int count, int n,
                               const double *total, int64_t *label, double *x)
{
    generator source = open_stream(stream);
    EACH_VECTOR(i, n) {
        vd rest = uniform(&source) * load(total + i), chosen = load(terms[0].x + i);
        vu passed = {0};
        for (int g = 1; g < count; g++) {
            rest -= load(terms[g - 1].mantissa + i);
            const vu further = less(splat(0), rest);
            passed -= further;
            chosen = choose(further, load(terms[g].x + i), chosen);
        }
        memcpy(label + i, &passed, sizeof passed);
        store(x + i, chosen);
    }
    close_stream(stream, &source);
}
