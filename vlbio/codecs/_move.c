/* Moving codes from one layout to another, without making values of them. */
#include <string.h>

#include "_kernels.h"

#define BATCH 256 /* blocks whose words are made together */

/* One word of each block: every input byte that has a part in it gives that part by a table. */
static void make_words(const Term *term, const Term *end, const uint64_t *tables,
                       const uint8_t *bytes, const int64_t *strands, ptrdiff_t stride,
                       ptrdiff_t nblock, uint64_t *restrict words)
{
    memset(words, 0, (size_t)nblock * 8);
    for (; end - term >= 4; term += 4) {
        const uint8_t *from[4];
        const uint64_t *table[4];
        for (int k = 0; k < 4; k++) {
            from[k] = bytes + strands[term[k].strand] + term[k].byte;
            table[k] = tables + 256 * term[k].table;
        }
        for (ptrdiff_t b = 0, at = 0; b < nblock; b++, at += stride)
            words[b] |= table[0][from[0][at]] | table[1][from[1][at]] | table[2][from[2][at]] |
                        table[3][from[3][at]];
    }
    for (; term < end; term++) {
        const uint8_t *from = bytes + strands[term->strand] + term->byte;
        const uint64_t *table = tables + 256 * term->table;
        for (ptrdiff_t b = 0; b < nblock; b++)
            words[b] |= table[from[b * stride]];
    }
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
