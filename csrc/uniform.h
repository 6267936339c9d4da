/* Uniform variates from xoshiro256+ (Blackman and Vigna 2021), one generator a lane, and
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

INLINE vu next_bits(generator *g)
{
    vu *s = g->word;
    const vu bits = s[0] + s[3], t = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= t;
    s[3] = (s[3] << 45) | (s[3] >> 19);
    return bits;
}

/* The midpoints of 2^52 equal cells of (0, 1): never 0 or 1. */
INLINE vd uniform(generator *g)
{
    return from_bits((next_bits(g) >> 12) | ONE_BITS) - (1 - 0x1p-53);
}

/* Two from one word: the first has 52 bits, and the second is the word's low 32. They share
 * only bits that move the first by less than 2^-32. */
INLINE void uniform_pair(generator *g, vd *first, vd *second)
{
    const vu bits = next_bits(g);
    *first = from_bits((bits >> 12) | ONE_BITS) - (1 - 0x1p-53);
    *second = from_bits(((bits << 32) >> 12) | ONE_BITS) - (1 - 0x1p-33);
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
    int32_t place[MNIG_STRIDE]; /* where each waiting row stood in the last round */
    int count, rounds;
} queue;

INLINE void queue_all(queue *q, int n)
{
    for (int i = 0; i < padded(n); i++) q->row[i] = i;
    q->count = n;
    q->rounds = 0;
}

/* Write out every proposal, and keep the rejected rows waiting. */
static void queue_settle(queue *q, double *out)
{
    const int count = q->count;
    int left = 0;
    if (q->rounds == 0)
        memcpy(out, q->proposal, padded(count) * sizeof(double));
    else
        for (int i = 0; i < count; i++) out[q->row[i]] = q->proposal[i];
    for (int i = count; i < padded(count); i++) q->margin[i] = 1;
    EACH_VECTOR(i, count)
        left += list_lanes(~less(splat(0), load(q->margin + i)), i, q->place + left);
    for (int i = 0; i < left; i++) q->row[i] = q->row[q->place[i]];
    if (++q->rounds == MAX_ROUNDS)
        while (left) out[q->row[--left]] = NAN;
    q->count = left;
}

static void draw_labels_kernel(mnig_stream *stream, const mnig_terms *terms, int count, int n,
                               const double *total, int32_t *members, int32_t *sizes, double *x)
{
    double label[MNIG_STRIDE];
    generator source = open_stream(stream);
    EACH_VECTOR(i, n) {
        vd rest = uniform(&source) * load(total + i), chosen = load(terms[0].x + i);
        vd passed = splat(0);
        for (int g = 1; g < count; g++) {
            rest -= load(terms[g - 1].mantissa + i);
            const vm further = less(splat(0), rest);
            passed += keep(further, splat(1));
            chosen = choose(further, load(terms[g].x + i), chosen);
        }
        store(label + i, passed);
        store(x + i, chosen);
    }
    close_stream(stream, &source);
    for (int i = n; i < padded(n); i++) label[i] = -1;
    for (int g = 0; g < count; g++, members += MNIG_STRIDE) {
        int size = 0;
        EACH_VECTOR(i, n)
            size += list_lanes(equal(load(label + i), splat(g)), i, members + size);
        for (int k = 0; k < PADDING; k++) members[size + k] = MNIG_TILE;
        sizes[g] = size;
    }
}
