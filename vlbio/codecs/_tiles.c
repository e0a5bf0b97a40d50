/* Decoding with AVX-512.  Eight bytes from each of eight places fill a register, and one
   permutation of its bytes interleaves the lanes, so nothing is stored but the output. */
#include "_kernels.h"

#if HAVE_AVX2
#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vbmi")))
#define INPUT_AHEAD 512   /* bytes of each strand that are fetched in advance */
#define OUTPUT_AHEAD 8192 /* and of the output */
#define MOST_NVECTOR 32   /* of a tile, which has 512 bits */

enum { INTEGER = FLOAT + 1, BYTES, WHOLE_BYTES };

/* The levels, in vectors. */
typedef struct {
    __m512i mask, half, flip, integers;
    __m512 bias, divisor, table;
} Scale;

AVX512 INLINE Scale scale_of(const Plan *plan, const Levels *levels, int mode)
{
    const uint32_t all = 0xffffffffu >> (32 - levels->bits);
    float table[16] = {0};
    if (mode == TABLE || mode == SPLIT)
        for (uint32_t i = 0; i < 16; i++)
            table[i] = levels->table[i & all];
    Scale s = {_mm512_set1_epi32((int)all), _mm512_set1_epi32((int)(all / 2 + 1)),
               _mm512_set1_epi32((int)levels->flip), _mm512_setzero_si512(),
               _mm512_set1_ps(levels->bias), _mm512_set1_ps(levels->divisor), _mm512_loadu_ps(table)};
    if (mode == BYTES)
        s.integers = _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)plan->integers));
    if (mode == WHOLE_BYTES)
        s.flip = _mm512_set1_epi8((char)(levels->flip ^ 128));
    return s;
}

AVX512 INLINE __m512i everywhere(const uint8_t *from)
{
    return _mm512_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)from));
}

AVX512 INLINE __m512i load_tile(const uint8_t *const *from, ptrdiff_t at)
{
    /* Masked loads would be shorter to write, but take twice as long. */
    __m512i pairs[TILE_NLOAD / 2];
    for (int k = 0; k < TILE_NLOAD; k += 2)
        pairs[k / 2] = _mm512_unpacklo_epi64(everywhere(from[k] + at), everywhere(from[k + 1] + at));
    return _mm512_mask_blend_epi64(0xf0, _mm512_mask_blend_epi64(0xcc, pairs[0], pairs[1]),
                                   _mm512_mask_blend_epi64(0xcc, pairs[2], pairs[3]));
}

AVX512 INLINE __m512i values_of(const Scale *s, __m512i tile, const __m512i *plane_picks,
                                const __m512i *plane_cuts, int mode)
{
    const __m512i cuts = plane_cuts[0];
    __m512i x = _mm512_permutexvar_epi8(plane_picks[0], tile);
    if (mode == SPLIT) {
        /* The lowest bit from one plane and the next from the other; the table repeats above. */
        const __m512i upper = _mm512_srlv_epi32(_mm512_permutexvar_epi8(plane_picks[1], tile), plane_cuts[1]);
        x = _mm512_ternarylogic_epi32(_mm512_set1_epi32(1), _mm512_srlv_epi32(x, cuts),
                                      _mm512_add_epi32(upper, upper), 0xca);
        x = _mm512_castps_si512(_mm512_permutexvar_ps(x, s->table));
    } else if (mode == WHOLE_BYTES) {
        x = _mm512_xor_si512(x, s->flip);
    } else if (mode == BYTES) {
        x = _mm512_and_si512(x, cuts);
        x = _mm512_and_si512(_mm512_or_si512(x, _mm512_srli_epi16(x, 4)), _mm512_set1_epi8(15));
        x = _mm512_shuffle_epi8(s->integers, x);
    } else if (mode == TABLE) {
        x = _mm512_castps_si512(_mm512_permutexvar_ps(_mm512_srlv_epi32(x, cuts), s->table));
    } else {
        x = _mm512_xor_si512(_mm512_and_si512(_mm512_srlv_epi32(x, cuts), s->mask), s->flip);
        __m512 value = _mm512_cvtepi32_ps(_mm512_sub_epi32(x, s->half));
        if (mode == LINEAR)
            value = _mm512_div_ps(_mm512_add_ps(value, s->bias), s->divisor);
        x = _mm512_castps_si512(value);
    }
    return x;
}

/* With `nvector` a small constant, all that is the same for every block stays in registers. */
AVX512 INLINE void expand_vectors(const Plan *plan, const Levels *levels, const uint8_t *const *loads,
                                  ptrdiff_t nblock, char *out, ptrdiff_t nvector, int mode)
{
    const Scale scale = scale_of(plan, levels, mode);
    const ptrdiff_t stride = plan->block_nbytes, last = nvector - 1, nplane = 1 + (mode == SPLIT);
    const ptrdiff_t out_nbytes = plan->nsample * plan->ncolumn * (mode >= BYTES ? 1 : 4);
    const __mmask64 wanted_of_last = ~(uint64_t)0 >> (64 * nvector - out_nbytes);
    const uint8_t *from[TILE_NLOAD];
    __m512i picks[MOST_NVECTOR], cuts[MOST_NVECTOR];
    for (int k = 0; k < TILE_NLOAD; k++)
        from[k] = loads[k];
    for (ptrdiff_t v = 0; v < nvector * nplane; v++) {
        picks[v] = _mm512_loadu_si512(plan->tile_picks + 64 * v);
        cuts[v] = _mm512_loadu_si512(plan->tile_cuts + 64 * v);
    }
    for (ptrdiff_t b = 0, at = 0; b < nblock; b++, at += stride, out += out_nbytes) {
        const __m512i tile = load_tile(from, at);
        __builtin_prefetch(loads[(size_t)b % TILE_NLOAD] + at + INPUT_AHEAD);
#pragma GCC unroll 4
        for (ptrdiff_t v = 0; v < last; v++) {
            PREFETCH(out + 64 * v + OUTPUT_AHEAD, 1);
            _mm512_storeu_si512(out + 64 * v,
                                values_of(&scale, tile, picks + v * nplane, cuts + v * nplane, mode));
        }
        PREFETCH(out + 64 * last + OUTPUT_AHEAD, 1);
        _mm512_mask_storeu_epi8(out + 64 * last, wanted_of_last,
                                values_of(&scale, tile, picks + last * nplane, cuts + last * nplane, mode));
    }
}

AVX512 INLINE void expand(const Plan *plan, const Levels *levels, const uint8_t *const *loads,
                          ptrdiff_t nblock, char *out, int mode)
{
    if (plan->tile_nvector == 2)
        expand_vectors(plan, levels, loads, nblock, out, 2, mode);
    else if (plan->tile_nvector == 4)
        expand_vectors(plan, levels, loads, nblock, out, 4, mode);
    else
        expand_vectors(plan, levels, loads, nblock, out, plan->tile_nvector, mode);
}

AVX512 void expand_tiles(const Plan *plan, const Levels *l, const uint8_t *bytes,
                         const int64_t *offsets, ptrdiff_t nblock, int as_bytes, void *out)
{
    const uint8_t *loads[TILE_NLOAD];
    for (int k = 0; k < TILE_NLOAD; k++)
        loads[k] = bytes + offsets[plan->tile_loads[k].strand] + plan->tile_loads[k].byte;
    if (as_bytes && l->bits == 8)
        expand(plan, l, loads, nblock, out, WHOLE_BYTES);
    else if (as_bytes)
        expand(plan, l, loads, nblock, out, BYTES);
    else if (l->mode == SPLIT)
        expand_vectors(plan, l, loads, nblock, out, plan->tile_nvector / 2, SPLIT);
    else if (l->mode == TABLE)
        expand(plan, l, loads, nblock, out, TABLE);
    else if (l->bias == 0 && l->divisor == 1)
        expand(plan, l, loads, nblock, out, INTEGER);
    else
        expand(plan, l, loads, nblock, out, LINEAR);
}
#endif
