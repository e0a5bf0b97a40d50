/* Moving codes from one layout to another, without making values of them. */
#include <string.h>

#include "_kernels.h"

#define BATCH 256 /* blocks whose words are made together */

/* Vectors that are put together from table entries are slower than single words. */
#ifdef __GNUC__
#define KEEP_SCALAR(word) __asm__("" : "+r"(word))
#else
#define KEEP_SCALAR(word) ((void)0)
#endif

/* One word of each block: every input byte that has a part in it gives that part by a table. */
INLINE void add_terms(const Term *term, int nterm, const uint64_t *tables, const uint8_t *bytes,
                      const int64_t *strands, ptrdiff_t stride, ptrdiff_t nblock,
                      uint64_t *restrict words, int is_first)
{
    const uint8_t *from[4];
    const uint64_t *table[4];
    for (int k = 0; k < nterm; k++) {
        from[k] = bytes + strands[term[k].strand] + term[k].byte;
        table[k] = tables + 256 * term[k].table;
    }
#pragma GCC unroll 2
    for (ptrdiff_t b = 0, at = 0; b < nblock; b++, at += stride) {
        uint64_t word = is_first ? 0 : words[b];
        for (int k = 0; k < nterm; k++)
            word |= table[k][from[k][at]];
        KEEP_SCALAR(word);
        words[b] = word;
    }
}

static void make_words(const Term *term, const Term *end, const uint64_t *tables,
                       const uint8_t *bytes, const int64_t *strands, ptrdiff_t stride,
                       ptrdiff_t nblock, uint64_t *restrict words)
{
    if (end - term >= 4) {
        add_terms(term, 4, tables, bytes, strands, stride, nblock, words, 1);
        term += 4;
    } else {
        add_terms(term++, 1, tables, bytes, strands, stride, nblock, words, 1);
    }
    for (; end - term >= 4; term += 4)
        add_terms(term, 4, tables, bytes, strands, stride, nblock, words, 0);
    for (; term < end; term++)
        add_terms(term, 1, tables, bytes, strands, stride, nblock, words, 0);
}

INLINE void store_each(const uint8_t *restrict from, size_t nbyte, ptrdiff_t nblock,
                       uint8_t *restrict to, ptrdiff_t stride)
{
    if (stride == (ptrdiff_t)nbyte) /* the compiler can use vectors for this */
        for (ptrdiff_t b = 0; b < nblock; b++)
            memcpy(to + b * (ptrdiff_t)nbyte, from + 8 * b, nbyte);
    else
        for (ptrdiff_t b = 0; b < nblock; b++)
            memcpy(to + b * stride, from + 8 * b, nbyte);
}

static void store_words(const uint8_t *from, int nbyte, ptrdiff_t nblock, uint8_t *to, ptrdiff_t stride)
{
    switch (nbyte) {
    case 1: store_each(from, 1, nblock, to, stride); break;
    case 2: store_each(from, 2, nblock, to, stride); break;
    case 4: store_each(from, 4, nblock, to, stride); break;
    case 8: store_each(from, 8, nblock, to, stride); break;
    default: store_each(from, (size_t)nbyte, nblock, to, stride);
    }
}

void move(const Route *route, const uint8_t *bytes, const int64_t *strands, uint8_t *out,
          const int64_t *lanes, ptrdiff_t nblock)
{
    uint64_t words[BATCH];
    for (ptrdiff_t done = 0; done < nblock; done += BATCH) {
        const ptrdiff_t count = MIN(BATCH, nblock - done);
        const Term *term = route->terms, *last_term = term + route->nterm;
        const Store *store = route->stores, *last_store = store + route->nstore;
        while (term < last_term) {
            const Term *end = term;
            while (end < last_term && end->word == term->word)
                end++;
            make_words(term, end, route->tables, bytes + done * route->from_nbytes, strands,
                       route->from_nbytes, count, words);
            for (; store < last_store && store->word == term->word; store++)
                store_words((const uint8_t *)words + store->first, store->nbyte, count,
                            out + lanes[store->lane] + store->byte + done * route->to_nbytes,
                            route->to_nbytes);
            term = end;
        }
    }
}

#if HAVE_AVX2
AVX2 static ptrdiff_t recode_avx2(const uint8_t *from, ptrdiff_t n, const uint8_t *table, uint8_t *to)
{
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)table));
    const __m256i high = _mm256_slli_epi16(low, 4), half = _mm256_set1_epi8(15);
    ptrdiff_t i = 0;
    for (; i + 32 <= n; i += 32) {
        const __m256i x = _mm256_loadu_si256((const __m256i *)(from + i));
        const __m256i lows = _mm256_shuffle_epi8(low, _mm256_and_si256(x, half));
        const __m256i highs = _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16(x, 4), half));
        _mm256_storeu_si256((__m256i *)(to + i), _mm256_or_si256(lows, highs));
    }
    return i;
}
#endif

void recode(const uint8_t *from, ptrdiff_t n, const uint8_t table[16], uint8_t *to, int vector)
{
    ptrdiff_t i = 0;
#if HAVE_AVX2
    if (vector)
        i = recode_avx2(from, n, table, to);
#endif
    (void)vector;
    for (; i < n; i++)
        to[i] = (uint8_t)(table[from[i] & 15] | table[from[i] >> 4] << 4);
}
