/* Decoding.  Lanes are interleaved while they are still words, so floats are written in order. */
#include <stdlib.h>
#include <string.h>

#include "_kernels.h"

#define BATCH_NWORD 512  /* gathered at a time: few, so that stores to memory hardly pause */
#define SHORT_NVECTOR 4  /* in a block, up to which a loop over its vectors is mostly overhead */
#define AHEAD 2048       /* floats of output that are fetched in advance */

INLINE uint32_t load(const uint8_t *from, int swap)
{
    uint32_t w;
    memcpy(&w, from, 4);
    return swap ? (w << 24) | ((w & 0xff00) << 8) | ((w >> 8) & 0xff00) | (w >> 24) : w;
}

#if HAVE_AVX2
/* The words of eight successive blocks of 3 or 4 bytes. */
AVX2 INLINE __m256i load8(const uint8_t *from, ptrdiff_t stride, __m256i order)
{
    __m256i bytes = _mm256_loadu2_m128i((const __m128i *)(from + 4 * stride), (const __m128i *)from);
    return _mm256_shuffle_epi8(bytes, order);
}

/* Eight pieces of one word each, for a multiple of eight blocks: a transpose, tile by tile. */
AVX2 static void gather_eight(const Plan *plan, const Piece *p, const uint8_t *bytes,
                              const int64_t *offsets, ptrdiff_t nblock, uint32_t *rows)
{
    const ptrdiff_t width = plan->row_nword, stride = plan->block_nbytes;
    const __m256i word = _mm256_setr_epi32(0, 1, 2, 3, 0, 1, 2, 3);
    const __m256i order = _mm256_add_epi32(
        _mm256_mullo_epi32(word, _mm256_set1_epi32(0x01010101 * (int)stride)),
        _mm256_set1_epi32(plan->big_endian ? 0x00010203 : 0x03020100));
    const uint8_t *from[8];
    for (int k = 0; k < 8; k++)
        from[k] = bytes + offsets[p[k].strand] + p[k].byte;
    for (ptrdiff_t b = 0; b < nblock; b += 8) {
        __m256i v[8], t[8];
        for (int k = 0; k < 8; k++) {
            v[k] = load8(from[k] + b * stride, stride, order);
            PREFETCH(from[k] + b * stride + 128, 0);
        }
        for (int k = 0; k < 8; k += 2) {
            t[k] = _mm256_unpacklo_epi32(v[k], v[k + 1]);
            t[k + 1] = _mm256_unpackhi_epi32(v[k], v[k + 1]);
        }
        for (int k = 0; k < 8; k++) {
            const int pair = (k & 4) + (k >> 1 & 1);
            v[k] = k & 1 ? _mm256_unpackhi_epi64(t[pair], t[pair + 2])
                         : _mm256_unpacklo_epi64(t[pair], t[pair + 2]);
        }
        uint32_t *to = rows + b * width + p->position;
        for (int k = 0; k < 4; k++) {
            _mm256_storeu_si256((__m256i *)(to + k * width),
                                _mm256_permute2x128_si256(v[k], v[k + 4], 0x20));
            _mm256_storeu_si256((__m256i *)(to + (k + 4) * width),
                                _mm256_permute2x128_si256(v[k], v[k + 4], 0x31));
        }
    }
}
#endif

INLINE void gather_piece(const Plan *plan, const Piece *p, const uint8_t *bytes,
                         const int64_t *offsets, ptrdiff_t nblock, uint32_t *rows, int swap)
{
    const ptrdiff_t width = plan->row_nword, stride = plan->block_nbytes;
    const uint8_t *from = bytes + offsets[p->strand] + p->byte;
    uint32_t *to = rows + p->position;
    if (p->nword == width && 4 * width == stride && !swap) {
        for (ptrdiff_t i = 0; i < nblock * stride; i += 64)
            PREFETCH(from + i + 2048, 0);
        memcpy(to, from, (size_t)(nblock * stride));
        return;
    }
    if (p->nword >= 8 && !swap) {
        for (ptrdiff_t b = 0; b < nblock; b++)
            memcpy(to + b * width, from + b * stride, 4 * (size_t)p->nword);
        return;
    }
    for (ptrdiff_t w = 0; w < p->nword; w++)
#pragma GCC unroll 4
        for (ptrdiff_t b = 0; b < nblock; b++)
            to[b * width + w] = load(from + b * stride + 4 * w, swap);
}

/* May fill up to seven rows more than asked for. */
static void gather_rows(const Plan *plan, const uint8_t *bytes, const int64_t *offsets,
                        ptrdiff_t nblock, uint32_t *rows, int vector)
{
    const uint16_t probe = 1;
    const Piece *p = plan->pieces, *end = p + plan->npiece;
    (void)vector;
    for (; p < end; p++) {
#if HAVE_AVX2
        if (vector && (plan->block_nbytes == 3 || plan->block_nbytes == 4) && nblock > 2 &&
            end - p >= 8 && p[7].position + p[7].nword == p->position + 8) {
            gather_eight(plan, p, bytes, offsets, nblock, rows);
            p += 7;
            continue;
        }
#endif
        if (plan->big_endian == *(const uint8_t *)&probe)
            gather_piece(plan, p, bytes, offsets, nblock, rows, 1);
        else
            gather_piece(plan, p, bytes, offsets, nblock, rows, 0);
    }
}

INLINE void expand_plain(const Plan *plan, const Levels *levels, const uint32_t *row,
                         ptrdiff_t nblock, float *restrict out, int mode)
{
    const ptrdiff_t n = plan->nsample * plan->ncolumn;
    const uint32_t mask = 0xffffffffu >> (32 - levels->bits), half = mask / 2 + 1;
    const int32_t *cuts = plan->cuts;
    const Levels l = *levels;
    for (; nblock > 0; nblock--, row += plan->row_nword, out += n)
        for (ptrdiff_t i = 0; i < n; i++) {
            uint32_t code = row[cuts[i] >> 5] >> (cuts[i] & 31);
            if (mode == TABLE)
                out[i] = l.table[code & mask];
            else if (mode == SPLIT)
                out[i] = l.table[(code & 1) | (row[cuts[n + i] >> 5] >> (cuts[n + i] & 31) & 1) << 1];
            else if (mode == LINEAR)
                out[i] = ((float)(int32_t)(((code & mask) ^ l.flip) - half) + l.bias) / l.divisor;
            else
                memcpy(out + i, &code, 4);
        }
}

static void expand_portable(const Plan *plan, const Levels *levels, const uint32_t *rows,
                            ptrdiff_t nblock, float *out)
{
    switch (levels->mode) {
    case TABLE: expand_plain(plan, levels, rows, nblock, out, TABLE); break;
    case SPLIT: expand_plain(plan, levels, rows, nblock, out, SPLIT); break;
    case LINEAR: expand_plain(plan, levels, rows, nblock, out, LINEAR); break;
    default: expand_plain(plan, levels, rows, nblock, out, FLOAT);
    }
}

#if HAVE_AVX2
enum { TABLE4 = FLOAT + 1, TABLE16, INTEGER };

/* How one vector of codes is cut from each row. */
typedef struct {
    const uint32_t *window;
    __m256i pick, shift;
} Cut;

AVX2 INLINE Cut cut_of(const uint32_t *rows, const int32_t *windows, const uint8_t *picks, ptrdiff_t v)
{
    const __m256i pick = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(picks + 8 * v)));
    return (Cut){rows + windows[v], pick, _mm256_srli_epi32(pick, 3)};
}

AVX2 INLINE __m256i cut8(Cut cut, ptrdiff_t at)
{
    const __m256i words = _mm256_loadu_si256((const __m256i *)(cut.window + at));
    return _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(words, cut.pick), cut.shift);
}

/* The levels, in vectors. */
typedef struct {
    __m256i mask, half, flip;
    __m256 bias, divisor, low, high;
    const float *table;
} Scale;

AVX2 INLINE Scale scale_of(const Levels *levels, int mode)
{
    const uint32_t all = 0xffffffffu >> (32 - levels->bits);
    float table[16] = {0};
    if (mode == TABLE4 || mode == TABLE16 || mode == SPLIT)
        for (uint32_t i = 0; i < 16; i++)
            table[i] = levels->table[i & all];
    return (Scale){_mm256_set1_epi32((int)all), _mm256_set1_epi32((int)(all / 2 + 1)),
                   _mm256_set1_epi32((int)levels->flip), _mm256_set1_ps(levels->bias),
                   _mm256_set1_ps(levels->divisor), _mm256_loadu_ps(table),
                   _mm256_loadu_ps(table + 8), levels->table};
}

/* Stores the values of eight codes, whose bits above their own are anything. */
AVX2 INLINE void store8(const Scale *s, __m256i code, float *to, int mode)
{
    __m256 value;
    if (mode == TABLE4 || mode == SPLIT) {
        value = _mm256_permutevar_ps(s->low, code);
    } else if (mode == TABLE16) {
        value = _mm256_blendv_ps(_mm256_permutevar8x32_ps(s->low, code),
                                 _mm256_permutevar8x32_ps(s->high, code),
                                 _mm256_castsi256_ps(_mm256_slli_epi32(code, 28)));
    } else if (mode == TABLE) {
        value = _mm256_i32gather_ps(s->table, _mm256_and_si256(code, s->mask), 4);
    } else if (mode == FLOAT) {
        value = _mm256_castsi256_ps(code);
    } else {
        code = _mm256_xor_si256(_mm256_and_si256(code, s->mask), s->flip);
        value = _mm256_cvtepi32_ps(_mm256_sub_epi32(code, s->half));
        if (mode == LINEAR)
            value = _mm256_div_ps(_mm256_add_ps(value, s->bias), s->divisor);
    }
    PREFETCH(to + AHEAD, 1);
    _mm256_storeu_ps(to, value);
}

/* Writes whole vectors, so up to 7 floats past each block; the next block overwrites them. */
AVX2 INLINE void expand_vectors(const Plan *plan, const Levels *levels, const uint32_t *rows,
                                ptrdiff_t nblock, float *out, int mode)
{
    const ptrdiff_t n = plan->nsample * plan->ncolumn, nvector = (n + 7) / 8;
    const ptrdiff_t width = plan->row_nword;
    const int32_t *windows = plan->windows;
    const uint8_t *picks = plan->picks;
    const Scale scale = scale_of(levels, mode);
    /* Short blocks are done a vector at a time, the last first, to keep the inner loop long. */
    if (nvector <= SHORT_NVECTOR && mode != SPLIT) {
        for (ptrdiff_t v = nvector - 1; v >= 0; v--) {
            const Cut cut = cut_of(rows, windows, picks, v);
#pragma GCC unroll 4
            for (ptrdiff_t b = 0; b < nblock; b++)
                store8(&scale, cut8(cut, b * width), out + b * n + 8 * v, mode);
        }
        return;
    }
    for (; nblock > 0; nblock--, rows += width, out += n)
#pragma GCC unroll 4
        for (ptrdiff_t v = 0; v < nvector; v++) {
            __m256i code = cut8(cut_of(rows, windows, picks, v), 0);
            if (mode == SPLIT) {
                const __m256i upper = cut8(cut_of(rows, windows, picks, nvector + v), 0);
                code = _mm256_or_si256(_mm256_and_si256(code, _mm256_set1_epi32(1)),
                                       _mm256_slli_epi32(upper, 1));
            }
            store8(&scale, code, out + 8 * v, mode);
        }
}

AVX2 static void expand_avx2(const Plan *plan, const Levels *l, const uint32_t *rows,
                             ptrdiff_t nblock, float *out)
{
    if (l->mode == TABLE && l->bits <= 2)
        expand_vectors(plan, l, rows, nblock, out, TABLE4);
    else if (l->mode == TABLE && l->bits <= 4)
        expand_vectors(plan, l, rows, nblock, out, TABLE16);
    else if (l->mode == TABLE)
        expand_vectors(plan, l, rows, nblock, out, TABLE);
    else if (l->mode == SPLIT)
        expand_vectors(plan, l, rows, nblock, out, SPLIT);
    else if (l->mode == FLOAT)
        expand_vectors(plan, l, rows, nblock, out, FLOAT);
    else if (l->bias == 0 && l->divisor == 1)
        expand_vectors(plan, l, rows, nblock, out, INTEGER);
    else
        expand_vectors(plan, l, rows, nblock, out, LINEAR);
}

/* Writes whole vectors, so up to 31 bytes past each block; hence the last of a block go first. */
AVX2 INLINE void expand_byte_vectors(const Plan *plan, const Levels *levels, const uint32_t *rows,
                                     ptrdiff_t nblock, int8_t *out, ptrdiff_t nchunk, int is_whole)
{
    const ptrdiff_t n = plan->nsample * plan->ncolumn, width = 4 * plan->row_nword;
    const __m256i table = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)plan->integers));
    const __m256i low = _mm256_set1_epi8(15), flip = _mm256_set1_epi8((char)(levels->flip ^ 128));
    for (ptrdiff_t v = (n - 1) / 32; v >= 0; v--) {
        const __m256i mask = _mm256_loadu_si256((const __m256i *)plan->masks + v);
        __m256i shuffles[32];
        const uint8_t *chunks[32];
        for (ptrdiff_t k = 0; k < nchunk; k++) {
            shuffles[k] = _mm256_loadu_si256((const __m256i *)plan->shuffles + v * nchunk + k);
            chunks[k] = (const uint8_t *)rows + plan->chunks[v * nchunk + k];
        }
        int8_t *to = out + 32 * v;
#pragma GCC unroll 4
        for (ptrdiff_t at = 0; at < nblock * width; at += width, to += n) {
            __m256i x = _mm256_setzero_si256();
            for (ptrdiff_t k = 0; k < nchunk; k++) {
                __m128i chunk = _mm_loadu_si128((const __m128i *)(chunks[k] + at));
                x = _mm256_or_si256(x, _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(chunk), shuffles[k]));
            }
            if (is_whole) {
                x = _mm256_xor_si256(x, flip);
            } else {
                x = _mm256_and_si256(x, mask);
                x = _mm256_and_si256(_mm256_or_si256(x, _mm256_srli_epi16(x, 4)), low);
                x = _mm256_shuffle_epi8(table, x);
            }
            PREFETCH(to + 4 * AHEAD, 1);
            _mm256_storeu_si256((__m256i *)to, x);
        }
    }
}

AVX2 static void expand_bytes(const Plan *plan, const Levels *l, const uint32_t *rows,
                              ptrdiff_t nblock, int8_t *out)
{
    if (l->bits == 8)
        expand_byte_vectors(plan, l, rows, nblock, out, plan->nchunk, 1);
    else if (plan->nchunk == 1)
        expand_byte_vectors(plan, l, rows, nblock, out, 1, 0);
    else if (plan->nchunk == 2)
        expand_byte_vectors(plan, l, rows, nblock, out, 2, 0);
    else
        expand_byte_vectors(plan, l, rows, nblock, out, plan->nchunk, 0);
}
#endif

#define NARROW(type) \
    for (ptrdiff_t i = 0; i < n; i++) ((type *)out)[i] = (type)(int32_t)values[i]

static void to_integers(const float *restrict values, ptrdiff_t n, int nbytes, void *restrict out)
{
    if (nbytes == 1)
        NARROW(int8_t);
    else if (nbytes == 2)
        NARROW(int16_t);
    else
        NARROW(int32_t);
}

/* Integers for which there is no direct way pass through `floats`. */
static void expand(const Plan *plan, const Levels *levels, const uint32_t *rows, ptrdiff_t nblock,
                   int integer_nbytes, float *floats, void *out, int vector)
{
    void (*to_floats)(const Plan *, const Levels *, const uint32_t *, ptrdiff_t, float *);
    to_floats = expand_portable;
#if HAVE_AVX2
    if (vector && integer_nbytes == 1 && plan->nchunk) {
        expand_bytes(plan, levels, rows, nblock, out);
        return;
    }
    if (vector && plan->windows)
        to_floats = expand_avx2;
#endif
    (void)vector;
    to_floats(plan, levels, rows, nblock, integer_nbytes ? floats : out);
    if (integer_nbytes)
        to_integers(floats, nblock * plan->nsample * plan->ncolumn, integer_nbytes, out);
}

/* Memory for one call of `unpack`. */
typedef struct {
    uint32_t *rows;
    float *floats;
    char *spare; /* takes a block of which only a part is wanted */
} Room;

static void decode(const Plan *plan, const Levels *levels, const Request *request, const Room *room,
                   const int64_t *offsets, ptrdiff_t block, ptrdiff_t nblock, void *out, int vector)
{
    const uint8_t *bytes = request->bytes + block * plan->block_nbytes;
#if HAVE_AVX2
    if (plan->tile_nvector) {
        expand_tiles(plan, levels, bytes, offsets, nblock, request->integer_nbytes, out);
        return;
    }
#endif
    gather_rows(plan, bytes, offsets, nblock, room->rows, vector);
    expand(plan, levels, room->rows, nblock, request->integer_nbytes, room->floats, out, vector);
}

static ptrdiff_t batch_of(const Plan *plan)
{
    if (plan->block_nbytes > 4)
        return MAX(1, BATCH_NWORD / plan->row_nword);
    return MAX(2, BATCH_NWORD / 8 / plan->row_nword) * 8;
}

int unpack(const Plan *plan, const Levels *levels, const Request *request, void *output, int vector)
{
    const ptrdiff_t span = plan->nsample, ncolumn = plan->ncolumn, n = span * ncolumn;
    const int in_rows = !plan->tile_nvector, integer = request->integer_nbytes;
    const ptrdiff_t batch = in_rows ? batch_of(plan) : request->samples_per_slot;
    const ptrdiff_t size = integer ? integer : 4, sample_nbytes = ncolumn * size;
    const ptrdiff_t overrun = in_rows && n * size % 32 ? 31 : 0; /* of a last vector, in bytes */
    char *out = output, *end = out + request->nsample * sample_nbytes;
    const Room room = {calloc((size_t)(batch * plan->row_nword + 8), 4),
                       malloc(in_rows && integer ? (size_t)(batch * n + 8) * 4 : 1),
                       malloc((size_t)(n * size + 32))};
    const int status = room.rows && room.floats && room.spare ? 0 : -1;

    const int64_t *offsets = request->offsets + request->skip / request->samples_per_slot * request->nstrand;
    for (ptrdiff_t at = request->skip % request->samples_per_slot; !status && out < end;
         at = 0, offsets += request->nstrand) {
        const ptrdiff_t stop = MIN(request->samples_per_slot, at + (end - out) / sample_nbytes);
        while (at < stop) {
            const ptrdiff_t inside = at % span;
            ptrdiff_t whole = inside ? 0 : MIN(batch, (stop - at) / span);
            if (whole && whole * n * size + overrun > end - out)
                whole--;
            if (whole && whole * n * size + overrun > end - out)
                whole = 0;
            const ptrdiff_t done = whole ? whole * span : MIN(span - inside, stop - at);
            decode(plan, levels, request, &room, offsets, at / span, MAX(whole, 1),
                   whole ? out : room.spare, vector);
            if (!whole)
                memcpy(out, room.spare + inside * sample_nbytes, (size_t)(done * sample_nbytes));
            at += done;
            out += done * sample_nbytes;
        }
    }
    free(room.rows);
    free(room.floats);
    free(room.spare);
    return status;
}

void from_base64(const uint8_t *restrict text, ptrdiff_t nchar, uint8_t *restrict out)
{
    enum { CHUNK = 1024 };
    for (; nchar > 0; nchar -= CHUNK, text += CHUNK) {
        const ptrdiff_t n = MIN(nchar, CHUNK);
        uint8_t six[CHUNK];
        /* Arithmetic, not a table, so that the compiler can use vectors. */
        for (ptrdiff_t i = 0; i < n; i++) {
            const uint8_t c = text[i];
            six[i] = (uint8_t)(c + 19 - 3 * (c >= '/') - 12 * (c >= '0') - 69 * (c >= 'A') - 6 * (c >= 'a'));
        }
        for (ptrdiff_t i = 0; i < n; i += 4) {
            const uint32_t w = (uint32_t)(six[i] << 18 | six[i + 1] << 12 | six[i + 2] << 6 | six[i + 3]);
            *out++ = (uint8_t)(w >> 16);
            *out++ = (uint8_t)(w >> 8);
            *out++ = (uint8_t)w;
        }
    }
}
