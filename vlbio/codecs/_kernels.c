/* The Python face of the kernels.  Callers check all bounds; the GIL is released while they run. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "_kernels.h"

static void release(Py_buffer *buffers, int n)
{
    while (n--)
        PyBuffer_Release(buffers + n);
}

static PyObject *py_has_avx2(PyObject *self, PyObject *unused)
{
#if HAVE_AVX2
    return PyBool_FromLong(__builtin_cpu_supports("avx2"));
#else
    Py_RETURN_FALSE;
#endif
}

static PyObject *py_has_avx512(PyObject *self, PyObject *unused)
{
#if HAVE_AVX2
    return PyBool_FromLong(__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi"));
#else
    Py_RETURN_FALSE;
#endif
}

static PyObject *py_unpack(PyObject *self, PyObject *args)
{
    enum { BYTES, OFFSETS, OUT, PIECES, CUTS, WINDOWS, PICKS, CHUNKS, SHUFFLES, MASKS, INTEGERS, TILE_LOADS,
           TILE_PICKS, TILE_CUTS, LEVELS, NBUFFER };
    Py_buffer b[NBUFFER];
    Plan plan;
    Levels levels;
    Request request;
    int vector, status;
    /* No nested tuples: Python makes room for only as many buffers as there are arguments. */
    if (!PyArg_ParseTuple(args, "nw*y*y*nni" "y*y*y*y*nnnnp" "ny*y*y*y*" "y*y*y*" "iiIffy*p",
                          &request.skip, b + OUT, b + BYTES, b + OFFSETS, &request.nstrand,
                          &request.samples_per_slot, &request.integer_nbytes,
                          b + PIECES, b + CUTS, b + WINDOWS, b + PICKS,
                          &plan.row_nword, &plan.block_nbytes, &plan.nsample, &plan.ncolumn,
                          &plan.big_endian, &plan.nchunk, b + CHUNKS, b + SHUFFLES, b + MASKS,
                          b + INTEGERS, b + TILE_LOADS, b + TILE_PICKS, b + TILE_CUTS, &levels.mode,
                          &levels.bits, &levels.flip, &levels.bias, &levels.divisor, b + LEVELS, &vector))
        return NULL;
    request.bytes = b[BYTES].buf;
    request.offsets = b[OFFSETS].buf;
    request.nsample = b[OUT].len / (request.integer_nbytes ? request.integer_nbytes : 4) / plan.ncolumn;
    plan.chunks = b[CHUNKS].buf;
    plan.shuffles = b[SHUFFLES].buf;
    plan.masks = b[MASKS].buf;
    plan.integers = b[INTEGERS].buf;
    plan.tile_nvector = b[TILE_PICKS].len / 64;
    plan.tile_loads = b[TILE_LOADS].buf;
    plan.tile_picks = b[TILE_PICKS].buf;
    plan.tile_cuts = b[TILE_CUTS].buf;
    plan.pieces = b[PIECES].buf;
    plan.npiece = b[PIECES].len / (Py_ssize_t)sizeof(Piece);
    plan.cuts = b[CUTS].buf;
    plan.windows = b[WINDOWS].len ? b[WINDOWS].buf : NULL;
    plan.picks = b[PICKS].buf;
    levels.table = b[LEVELS].buf;
    Py_BEGIN_ALLOW_THREADS
    status = unpack(&plan, &levels, &request, b[OUT].buf, vector);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    if (status)
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

/* Without steps the levels are linear; with shifts, successive codes are condensed into bytes. */
static PyObject *py_quantise(PyObject *self, PyObject *args)
{
    enum { VALUES, CODES, STEPS, BY_RANK, SHIFTS, NBUFFER, CHUNK = 8192 };
    Py_buffer b[NBUFFER];
    Levels levels;
    Tally total = {0, 0};
    int vector;
    if (!PyArg_ParseTuple(args, "y*w*(iIffy*y*)y*p", b + VALUES, b + CODES, &levels.bits, &levels.flip,
                          &levels.bias, &levels.divisor, b + STEPS, b + BY_RANK, b + SHIFTS, &vector))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    const ptrdiff_t count = b[VALUES].len / 4, per_byte = MAX(b[SHIFTS].len, 1);
    for (ptrdiff_t i = 0; i < count; i += CHUNK) {
        const float *values = (const float *)b[VALUES].buf + i;
        const ptrdiff_t n = MIN(CHUNK, count - i);
        uint8_t loose[CHUNK], *out = (uint8_t *)b[CODES].buf + i / per_byte;
        uint8_t *codes = per_byte > 1 ? loose : out;
        Tally tally = b[STEPS].len
                          ? quantise_steps(values, n, b[STEPS].buf, b[BY_RANK].buf, codes, vector)
                          : quantise_linear(values, n, &levels, codes, vector);
        if (per_byte > 1)
            condense(loose, n, levels.bits, b[SHIFTS].buf, out, vector);
        total.clipped += tally.clipped;
        total.nan += tally.nan;
    }
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    return Py_BuildValue("nn", (Py_ssize_t)total.clipped, (Py_ssize_t)total.nan);
}

static PyObject *py_pack(PyObject *self, PyObject *args)
{
    enum { CODES, SOURCES, TARGETS, OUT, NBUFFER };
    Py_buffer b[NBUFFER];
    Py_ssize_t nslot, block_ncode, block_nbytes;
    int bits, vector;
    if (!PyArg_ParseTuple(args, "y*y*y*w*nnnip", b + CODES, b + SOURCES, b + TARGETS, b + OUT, &nslot,
                          &block_ncode, &block_nbytes, &bits, &vector))
        return NULL;
    const Py_ssize_t slot_ncode = b[CODES].len / nslot, slot_nbytes = b[OUT].len / nslot;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t slot = 0; slot < nslot; slot++)
        pack((const uint8_t *)b[CODES].buf + slot * slot_ncode, slot_ncode / block_ncode, block_ncode,
             bits, b[SOURCES].buf, b[TARGETS].buf, b[TARGETS].len / 8, block_nbytes,
             (uint8_t *)b[OUT].buf + slot * slot_nbytes, vector);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

/* With a table, the halves of each byte are recoded on the way. */
static PyObject *py_copy(PyObject *self, PyObject *args)
{
    enum { BYTES, SOURCES, OUT, TARGETS, HALVES, NBUFFER };
    Py_buffer b[NBUFFER];
    Py_ssize_t nbytes;
    int vector;
    if (!PyArg_ParseTuple(args, "y*y*w*y*ny*p", b + BYTES, b + SOURCES, b + OUT, b + TARGETS, &nbytes,
                          b + HALVES, &vector))
        return NULL;
    const int64_t *sources = b[SOURCES].buf, *targets = b[TARGETS].buf;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t i = 0; i < MIN(b[SOURCES].len, b[TARGETS].len) / 8; i++) {
        const uint8_t *from = (const uint8_t *)b[BYTES].buf + sources[i];
        uint8_t *to = (uint8_t *)b[OUT].buf + targets[i];
        if (b[HALVES].len == 16)
            recode(from, nbytes, b[HALVES].buf, to, vector);
        else
            memcpy(to, from, (size_t)nbytes);
    }
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

static PyObject *py_move(PyObject *self, PyObject *args)
{
    enum { BYTES, SOURCES, OUT, TARGETS, COUNTS, TERMS, STORES, TABLES, NBUFFER };
    Py_buffer b[NBUFFER];
    Route route;
    if (!PyArg_ParseTuple(args, "y*y*w*y*y*y*y*y*nn", b + BYTES, b + SOURCES, b + OUT, b + TARGETS,
                          b + COUNTS, b + TERMS, b + STORES, b + TABLES, &route.from_nbytes,
                          &route.to_nbytes))
        return NULL;
    route.terms = b[TERMS].buf;
    route.nterm = b[TERMS].len / (Py_ssize_t)sizeof(Term);
    route.stores = b[STORES].buf;
    route.nstore = b[STORES].len / (Py_ssize_t)sizeof(Store);
    route.tables = b[TABLES].buf;
    const int64_t *sources = b[SOURCES].buf, *targets = b[TARGETS].buf, *counts = b[COUNTS].buf;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t i = 0; i < b[COUNTS].len / 8; i++)
        move(&route, b[BYTES].buf, sources + i * (b[SOURCES].len / b[COUNTS].len), b[OUT].buf,
             targets + i * (b[TARGETS].len / b[COUNTS].len), counts[i]);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

static PyObject *py_count(PyObject *self, PyObject *args)
{
    enum { VALUES, COUNTS, NBUFFER };
    Py_buffer b[NBUFFER];
    Py_ssize_t width;
    int least, vector;
    if (!PyArg_ParseTuple(args, "y*w*nip", b + VALUES, b + COUNTS, &width, &least, &vector))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    count_levels(b[VALUES].buf, b[VALUES].len / width, width, least, (int)(b[COUNTS].len / 8 / width),
                 b[COUNTS].buf, vector);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

static PyObject *py_sum(PyObject *self, PyObject *args)
{
    enum { VALUES, SUMS, NBUFFER };
    Py_buffer b[NBUFFER];
    int vector;
    if (!PyArg_ParseTuple(args, "y*w*p", b + VALUES, b + SUMS, &vector))
        return NULL;
    const Py_ssize_t width = b[SUMS].len / 16;
    Py_BEGIN_ALLOW_THREADS
    sum_columns(b[VALUES].buf, b[VALUES].len / width, width, b[SUMS].buf, vector);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

static PyObject *py_from_base64(PyObject *self, PyObject *args)
{
    enum { TEXT, OUT, NBUFFER };
    Py_buffer b[NBUFFER];
    if (!PyArg_ParseTuple(args, "y*w*", b + TEXT, b + OUT))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    from_base64(b[TEXT].buf, 4 * MIN(b[TEXT].len / 4, b[OUT].len / 3), b[OUT].buf);
    Py_END_ALLOW_THREADS
    release(b, NBUFFER);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"has_avx2", py_has_avx2, METH_NOARGS, "Whether this processor runs the vector kernels."},
    {"has_avx512", py_has_avx512, METH_NOARGS, "Whether it runs those with wider vectors too."},
    {"unpack", py_unpack, METH_VARARGS, "Decode packed lanes into interleaved floats or integers."},
    {"quantise", py_quantise, METH_VARARGS, "Turn floats into codes of at most 8 bits."},
    {"pack", py_pack, METH_VARARGS, "Pack codes of 1, 2, 4 or 8 bits into frames."},
    {"copy", py_copy, METH_VARARGS, "Copy ranges of bytes of one length."},
    {"move", py_move, METH_VARARGS, "Move codes from one layout to another."},
    {"count", py_count, METH_VARARGS, "Count the levels in each column of 8-bit integers."},
    {"sum", py_sum, METH_VARARGS, "Sum each column of 8-bit integers, and their squares."},
    {"from_base64", py_from_base64, METH_VARARGS, "Decode unpadded base64 that is known to be sound."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&module); }
