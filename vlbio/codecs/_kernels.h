/* The kernels: packed codes to floats and back.  compiled.py prepares their arguments. */
#ifndef VLBIO_KERNELS_H
#define VLBIO_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>
#define HAVE_AVX2 1
#define AVX2 __attribute__((target("avx2")))
#else
#define HAVE_AVX2 0
#endif

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address, to_write) __builtin_prefetch(address, to_write, 2)
#else
#define INLINE static inline
#define PREFETCH(address, to_write) ((void)0)
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* How a code becomes a value.  SPLIT is TABLE for two bits that are stored apart. */
enum { TABLE, SPLIT, LINEAR, FLOAT };

typedef struct {
    int mode, bits;
    uint32_t flip; /* LINEAR: ((code ^ flip) - 2^(bits-1) + bias) / divisor */
    float bias, divisor;
    const float *table;
} Levels;

/* Successive 32-bit words of one strand, and where they go in a row. */
typedef struct {
    int32_t strand, byte, nword, position;
} Piece;

#define TILE_NLOAD 8

/* Eight bytes of a block, which fill a part of a register. */
typedef struct {
    int32_t strand, byte;
} Load;

/* One block: the words it needs are gathered in a row, and each value is cut from one of them. */
typedef struct {
    const Piece *pieces;
    ptrdiff_t npiece, row_nword, block_nbytes, nsample, ncolumn;
    int big_endian;
    const int32_t *cuts;    /* for each code: word * 32 + shift */
    const int32_t *windows; /* for each 8 codes: the first of the 8 words they lie in; or NULL */
    const uint8_t *picks;   /* for each code: shift * 8 + word within the window */
    /* For 8-bit integers, where codes lie within bytes: 32 are made at a time, of nchunk chunks. */
    ptrdiff_t nchunk;
    const int32_t *chunks;   /* for each chunk: the first of its 16 bytes in the row */
    const uint8_t *shuffles; /* for each chunk and code: its byte there, or 128 if it is elsewhere */
    const uint8_t *masks;    /* for each code: its bits in its byte */
    const int8_t *integers;  /* by those bits, with the two halves of the byte folded into one */
    /* With AVX-512, a block that fits one register is a tile, which takes the place of a row. */
    ptrdiff_t tile_nvector;    /* of 64 bytes, that it gives, each twice for split codes; 0 if there is no tile */
    const Load *tile_loads;
    const uint8_t *tile_picks; /* for each byte of the output: the byte of the tile that it is made of */
    const uint8_t *tile_cuts;  /* for floats a shift in each word; for integers the bits in each byte */
} Plan;

typedef struct {
    const uint8_t *bytes;
    const int64_t *offsets; /* [slot, strand] */
    ptrdiff_t nstrand, samples_per_slot, skip, nsample;
    int integer_nbytes; /* of each value of the output; 0 for floats */
} Request;

/* A byte of a block of the input, and the table of what it adds to a word of the output. */
typedef struct {
    int32_t word, strand, byte, table;
} Term;

/* Some bytes of such a word, and where in a block of the output they go. */
typedef struct {
    int32_t word, first, nbyte, lane, byte;
} Store;

/* Terms and stores are in the order of their words. */
typedef struct {
    const Term *terms;
    const Store *stores;
    const uint64_t *tables;
    ptrdiff_t nterm, nstore, from_nbytes, to_nbytes;
} Route;

typedef struct {
    ptrdiff_t clipped, nan;
} Tally;

/* Returns 0, or -1 if memory ran out. */
int unpack(const Plan *, const Levels *, const Request *, void *out, int vector);

void expand_tiles(const Plan *, const Levels *, const uint8_t *bytes, const int64_t *offsets,
                  ptrdiff_t nblock, int as_bytes, void *out);

void move(const Route *, const uint8_t *bytes, const int64_t *strands, uint8_t *out,
          const int64_t *lanes, ptrdiff_t nblock);

/* Each half of a byte becomes what `table` has for it. */
void recode(const uint8_t *from, ptrdiff_t n, const uint8_t table[16], uint8_t *to, int vector);

/* Adds to `counts`, by (level, column); values that are none of the levels are left out. */
void count_levels(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int least, int nlevel,
                  int64_t *counts, int vector);
/* Adds the sum of each column to `sums`, and then those of the squares.  32 must divide the width. */
void sum_columns(const int8_t *values, ptrdiff_t nrow, ptrdiff_t width, int64_t *sums, int vector);

/* Four characters to three bytes; they must all be of the alphabet. */
void from_base64(const uint8_t *text, ptrdiff_t nchar, uint8_t *out);

Tally quantise_linear(const float *values, ptrdiff_t n, const Levels *, uint8_t *codes, int vector);
Tally quantise_steps(const float *values, ptrdiff_t n, const float steps[3],
                     const uint8_t by_rank[4], uint8_t *codes, int vector);
void condense(const uint8_t *codes, ptrdiff_t n, int bits, const uint8_t *shifts, uint8_t *out,
              int vector);
void pack(const uint8_t *codes, ptrdiff_t nblock, ptrdiff_t block_ncode, int bits,
          const int32_t *sources, const int64_t *targets, ptrdiff_t nbyte, ptrdiff_t block_nbytes,
          uint8_t *out, int vector);

#endif
