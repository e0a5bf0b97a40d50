/* Counting and summing each column of a table of small integers. */
#include "_kernels.h"

#define MOST_NROW 255 /* that a count of one byte can take */
#define AT_ONCE 4     /* levels, whose counts stay in registers */

#if HAVE_AVX2
AVX2 static void count_vector(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int least,
                              int nlevel, int64_t *counts)
{
    __m256i sums[AT_ONCE], levels[AT_ONCE];
    for (int k = 0; k < AT_ONCE; k++) {
        sums[k] = _mm256_setzero_si256();
        levels[k] = _mm256_set1_epi8((char)(least + k));
    }
#pragma GCC unroll 4
    for (ptrdiff_t row = 0; row < nrow; row++) {
        const __m256i x = _mm256_loadu_si256((const __m256i *)(values + row * width));
        for (int k = 0; k < AT_ONCE; k++)
            sums[k] = _mm256_sub_epi8(sums[k], _mm256_cmpeq_epi8(x, levels[k]));
    }
    for (int k = 0; k < MIN(nlevel, AT_ONCE); k++) {
        uint8_t found[32];
        _mm256_storeu_si256((__m256i *)found, sums[k]);
        for (int j = 0; j < 32; j++)
            counts[k * width + j] += found[j];
    }
}
#endif

void count_levels(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int least, int nlevel,
                  int64_t *counts, int vector)
{
    (void)vector;
    for (; nrow > 0; nrow -= MOST_NROW, values += MOST_NROW * width) {
        const ptrdiff_t n = MIN(nrow, MOST_NROW);
        ptrdiff_t done = 0;
#if HAVE_AVX2
        for (; vector && done + 32 <= width; done += 32)
            for (int k = 0; k < nlevel; k += AT_ONCE)
                count_vector(values + done, n, width, least + k, nlevel - k, counts + k * width + done);
#endif
        for (ptrdiff_t row = 0; row < n && done < width; row++)
            for (ptrdiff_t j = done; j < width; j++) {
                const int level = values[row * width + j] - least;
                if (level >= 0 && level < nlevel)
                    counts[level * width + j]++;
            }
    }
}

INLINE void sum_plain(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int64_t *sums)
{
    for (; nrow > 0; nrow -= MOST_NROW, values += MOST_NROW * width)
        for (ptrdiff_t done = 0; done + 32 <= width; done += 32) {
            int16_t firsts[32] = {0};
            int32_t seconds[32] = {0};
            for (ptrdiff_t row = 0; row < MIN(nrow, MOST_NROW); row++)
                for (int j = 0; j < 32; j++) {
                    const int16_t x = values[row * width + done + j];
                    firsts[j] = (int16_t)(firsts[j] + x);
                    seconds[j] += (uint16_t)(x * x);
                }
            for (int j = 0; j < 32; j++) {
                sums[done + j] += firsts[j];
                sums[width + done + j] += seconds[j];
            }
        }
}

#if HAVE_AVX2
AVX2 static void sum_avx2(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int64_t *sums)
{
    sum_plain(values, nrow, width, sums);
}
#endif

void sum_columns(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int64_t *sums, int vector)
{
    (void)vector;
#if HAVE_AVX2
    if (vector) {
        sum_avx2(values, nrow, width, sums);
        return;
    }
#endif
    sum_plain(values, nrow, width, sums);
}
