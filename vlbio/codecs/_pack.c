/* Encoding: floats to one code a byte, then codes to packed bytes. */
#include <string.h>

#include "_kernels.h"

#define ROUNDER 12582912.0f /* adding and subtracting it rounds to even, as numpy.rint does */

#if HAVE_AVX2
#define FETCH_AHEAD(p) (PREFETCH((p) + 1024, 0), PREFETCH((p) + 1040, 0))

/* Narrowing works within each half of a vector; this undoes the shuffle of two such steps. */
AVX2 INLINE __m256i in_order(__m256i bytes)
{
    return _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
}

/* Four vectors of small integers as 32 bytes. */
AVX2 INLINE __m256i narrow(const __m256i v[4])
{
    return in_order(_mm256_packs_epi16(_mm256_packs_epi32(v[0], v[1]), _mm256_packs_epi32(v[2], v[3])));
}

/* The vector loops stop at the first group with a NaN; the scalar ones deal with it. */
AVX2 static ptrdiff_t linear_avx2(const float *values, ptrdiff_t n, const Levels *l, uint8_t *codes,
                                  Tally *tally)
{
    const int half = 1 << (l->bits - 1);
    const __m256 divisor = _mm256_set1_ps(l->divisor), bias = _mm256_set1_ps(l->bias);
    const __m256i low = _mm256_set1_epi16((short)-half), high = _mm256_set1_epi16((short)(half - 1));
    const __m256i shift = _mm256_set1_epi8((char)half), flip = _mm256_set1_epi8((char)l->flip);
    const __m256i unconverted = _mm256_set1_epi16(INT16_MIN); /* NaN, or far out of range */
    ptrdiff_t i = 0;
    for (; i + 32 <= n; i += 32) {
        __m256i ints[4], shorts[2], kept[2];
        FETCH_AHEAD(values + i);
        for (int k = 0; k < 4; k++)
            ints[k] = _mm256_cvtps_epi32(
                _mm256_sub_ps(_mm256_mul_ps(_mm256_loadu_ps(values + i + 8 * k), divisor), bias));
        for (int k = 0; k < 2; k++) {
            shorts[k] = _mm256_packs_epi32(ints[2 * k], ints[2 * k + 1]);
            kept[k] = _mm256_min_epi16(_mm256_max_epi16(shorts[k], low), high);
        }
        const unsigned changed = ~(unsigned)_mm256_movemask_epi8(_mm256_packs_epi16(
            _mm256_cmpeq_epi16(kept[0], shorts[0]), _mm256_cmpeq_epi16(kept[1], shorts[1])));
        if (changed) {
            const __m256i least = _mm256_min_epi16(shorts[0], shorts[1]);
            if (_mm256_movemask_epi8(_mm256_cmpeq_epi16(least, unconverted)))
                break;
            tally->clipped += __builtin_popcount(changed);
        }
        const __m256i bytes = in_order(_mm256_packs_epi16(kept[0], kept[1]));
        _mm256_storeu_si256((__m256i *)(codes + i),
                            _mm256_xor_si256(_mm256_add_epi8(bytes, shift), flip));
    }
    return i;
}

AVX2 static ptrdiff_t steps_avx2(const float *values, ptrdiff_t n, const float steps[3],
                                 const uint8_t by_rank[4], uint8_t *codes)
{
    int32_t packed;
    memcpy(&packed, by_rank, 4);
    const __m256i lookup = _mm256_set1_epi32(packed);
    const __m256 s0 = _mm256_set1_ps(steps[0]), s1 = _mm256_set1_ps(steps[1]);
    const __m256 s2 = _mm256_set1_ps(steps[2]);
    ptrdiff_t i = 0;
    for (; i + 32 <= n; i += 32) {
        __m256 x[4];
        __m256i minus_rank[4];
        FETCH_AHEAD(values + i);
        for (int k = 0; k < 4; k++) {
            x[k] = _mm256_loadu_ps(values + i + 8 * k);
            minus_rank[k] = _mm256_add_epi32(
                _mm256_add_epi32(_mm256_castps_si256(_mm256_cmp_ps(x[k], s0, _CMP_GE_OQ)),
                                 _mm256_castps_si256(_mm256_cmp_ps(x[k], s1, _CMP_GE_OQ))),
                _mm256_castps_si256(_mm256_cmp_ps(x[k], s2, _CMP_GE_OQ)));
        }
        if (_mm256_movemask_ps(_mm256_or_ps(_mm256_cmp_ps(x[0], x[1], _CMP_UNORD_Q),
                                            _mm256_cmp_ps(x[2], x[3], _CMP_UNORD_Q))))
            break;
        _mm256_storeu_si256((__m256i *)(codes + i),
                            _mm256_shuffle_epi8(lookup, _mm256_abs_epi8(narrow(minus_rank))));
    }
    return i;
}
#endif

Tally quantise_linear(const float *values, ptrdiff_t n, const Levels *l, uint8_t *codes, int vector)
{
    const int half = 1 << (l->bits - 1);
    const float low = (float)-half, high = (float)(half - 1);
    Tally tally = {0, 0};
    (void)vector;
    for (ptrdiff_t i = 0; i < n;) {
#if HAVE_AVX2
        if (vector)
            i += linear_avx2(values + i, n - i, l, codes + i, &tally);
#endif
        for (ptrdiff_t stop = MIN(n, i + 32); i < stop; i++) {
            const int nan = values[i] != values[i];
            float x = (nan ? 0 : values[i]) * l->divisor - l->bias;
            x = (MIN(MAX(x, low - 1), high + 1) + ROUNDER) - ROUNDER;
            tally.nan += nan;
            tally.clipped += x < low || x > high;
            codes[i] = (uint8_t)((uint32_t)((int)MIN(MAX(x, low), high) + half) ^ l->flip);
        }
    }
    return tally;
}

Tally quantise_steps(const float *values, ptrdiff_t n, const float steps[3],
                     const uint8_t by_rank[4], uint8_t *codes, int vector)
{
    Tally tally = {0, 0};
    (void)vector;
    for (ptrdiff_t i = 0; i < n;) {
#if HAVE_AVX2
        if (vector)
            i += steps_avx2(values + i, n - i, steps, by_rank, codes + i);
#endif
        for (ptrdiff_t stop = MIN(n, i + 32); i < stop; i++) {
            const int nan = values[i] != values[i];
            const float x = nan ? 0 : values[i];
            tally.nan += nan;
            codes[i] = by_rank[(x >= steps[0]) + (x >= steps[1]) + (x >= steps[2])];
        }
    }
    return tally;
}

INLINE void pack_bytes(const uint8_t *restrict codes, ptrdiff_t nblock, ptrdiff_t block_ncode,
                       const int32_t *sources, const int64_t *targets, ptrdiff_t nbyte,
                       ptrdiff_t block_nbytes, uint8_t *restrict out, int bits)
{
    const int per_byte = 8 / bits;
    for (ptrdiff_t j = 0; j < nbyte; j++, sources += per_byte) {
        const uint8_t *from = codes;
        uint8_t *to = out + targets[j];
        ptrdiff_t source[8];
        for (int k = 0; k < per_byte; k++)
            source[k] = sources[k];
#pragma GCC unroll 4
        for (ptrdiff_t b = 0; b < nblock; b++, from += block_ncode, to += block_nbytes) {
            unsigned byte = 0;
            for (int k = 0; k < per_byte; k++)
                byte += (unsigned)from[source[k]] << (k * bits);
            *to = (uint8_t)byte;
        }
    }
}

#if HAVE_AVX2
AVX2 static ptrdiff_t condense_avx2(const uint8_t *codes, ptrdiff_t n, int bits, const uint8_t *shifts,
                                    uint8_t *out)
{
    uint8_t pattern[32];
    for (int k = 0; k < 32; k++)
        pattern[k] = (uint8_t)(1 << shifts[k % (8 / bits)]);
    const __m256i weights = _mm256_loadu_si256((const __m256i *)pattern), ones = _mm256_set1_epi16(1);
    ptrdiff_t i = 0;
    for (; i + 128 <= n && bits > 1; i += 128) {
        __m256i v[4];
        for (int k = 0; k < 4; k++)
            v[k] = _mm256_maddubs_epi16(weights, _mm256_loadu_si256((const __m256i *)(codes + i) + k));
        if (bits == 4) {
            for (int k = 0; k < 2; k++)
                _mm256_storeu_si256(
                    (__m256i *)(out + i / 2) + k,
                    _mm256_permute4x64_epi64(_mm256_packus_epi16(v[2 * k], v[2 * k + 1]), 0xd8));
            continue;
        }
        for (int k = 0; k < 4; k++)
            v[k] = _mm256_madd_epi16(v[k], ones);
        v[0] = _mm256_packus_epi16(_mm256_packs_epi32(v[0], v[1]), _mm256_packs_epi32(v[2], v[3]));
        _mm256_storeu_si256((__m256i *)(out + i / 4), in_order(v[0]));
    }
    return i;
}

/* Deals bytes out to two or four lanes in turn; returns the blocks done. */
AVX2 INLINE ptrdiff_t deal_avx2(const uint8_t *codes, ptrdiff_t nblock, const int32_t *sources,
                                const int64_t *targets, uint8_t *out, int nlane)
{
    const int run = 16 / nlane;
    uint8_t bytes[32], *to[4];
    for (int k = 0; k < 32; k++)
        bytes[k] = (uint8_t)(k % run * nlane + sources[k % 16 / run]);
    for (int j = 0; j < nlane; j++)
        to[j] = out + targets[j];
    const __m256i order = _mm256_loadu_si256((const __m256i *)bytes);
    ptrdiff_t b = 0;
    for (; b + 2 * run <= nblock; b += 2 * run) {
        __m256i dealt = _mm256_shuffle_epi8(_mm256_loadu_si256((const __m256i *)(codes + b * nlane)), order);
        _mm256_storeu_si256((__m256i *)bytes,
                            nlane == 4 ? in_order(dealt) : _mm256_permute4x64_epi64(dealt, 0xd8));
        for (int j = 0; j < nlane; j++)
            memcpy(to[j] + b, bytes + 2 * j * run, 2 * (size_t)run);
    }
    return b;
}

AVX2 static ptrdiff_t deal(const uint8_t *codes, ptrdiff_t nblock, const int32_t *sources,
                           const int64_t *targets, uint8_t *out, ptrdiff_t nlane)
{
    return nlane == 2   ? deal_avx2(codes, nblock, sources, targets, out, 2)
           : nlane == 4 ? deal_avx2(codes, nblock, sources, targets, out, 4)
                        : 0;
}
#endif

/* Makes one byte of each 8 / bits successive codes, the k-th shifted left by shifts[k]. */
void condense(const uint8_t *codes, ptrdiff_t n, int bits, const uint8_t *shifts, uint8_t *out,
              int vector)
{
    const int per_byte = 8 / bits;
    ptrdiff_t i = 0;
    (void)vector;
#if HAVE_AVX2
    if (vector)
        i = condense_avx2(codes, n, bits, shifts, out);
#endif
    for (out += i / per_byte; i < n; i += per_byte) {
        unsigned byte = 0;
        for (int k = 0; k < per_byte; k++)
            byte |= (unsigned)codes[i + k] << shifts[k];
        *out++ = (uint8_t)byte;
    }
}

/* Byte j of each block takes the codes listed in sources[j], lowest bits first. */
void pack(const uint8_t *codes, ptrdiff_t nblock, ptrdiff_t block_ncode, int bits,
          const int32_t *sources, const int64_t *targets, ptrdiff_t nbyte, ptrdiff_t block_nbytes,
          uint8_t *out, int vector)
{
    const ptrdiff_t batch = MAX(16, 16384 / block_ncode);
    ptrdiff_t b = 0;
    (void)vector;
    if (bits == 8 && block_ncode == 1 && block_nbytes == 1) {
        memcpy(out + targets[0], codes, (size_t)nblock);
        return;
    }
#if HAVE_AVX2
    if (vector && bits == 8 && block_nbytes == 1)
        b = deal(codes, nblock, sources, targets, out, nbyte);
#endif
    for (; b < nblock; b += batch) {
        const uint8_t *from = codes + b * block_ncode;
        const ptrdiff_t n = MIN(batch, nblock - b);
        uint8_t *to = out + b * block_nbytes;
        switch (bits) {
        case 1: pack_bytes(from, n, block_ncode, sources, targets, nbyte, block_nbytes, to, 1); break;
        case 2: pack_bytes(from, n, block_ncode, sources, targets, nbyte, block_nbytes, to, 2); break;
        case 4: pack_bytes(from, n, block_ncode, sources, targets, nbyte, block_nbytes, to, 4); break;
        default: pack_bytes(from, n, block_ncode, sources, targets, nbyte, block_nbytes, to, 8);
        }
    }
}
