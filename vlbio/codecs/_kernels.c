/* The Python face of the kernels.  Callers check all bounds; the GIL is released while they run. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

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

static PyObject *py_unpack(PyObject *self, PyObject *args)
{
    enum { BYTES, OFFSETS, OUT, PIECES, CUTS, WINDOWS, PICKS, LEVELS, NBUFFER };
    Py_buffer b[NBUFFER];
    Plan plan;
    Levels levels;
    Request request;
    int vector, status;
    if (!PyArg_ParseTuple(args, "y*y*w*nnn(y*y*y*y*nnnnp)(iiIffy*)p", b + BYTES, b + OFFSETS, b + OUT,
                          &request.nstrand, &request.samples_per_slot, &request.skip, b + PIECES,
                          b + CUTS, b + WINDOWS, b + PICKS, &plan.row_nword, &plan.block_nbytes,
                          &plan.nsample, &plan.ncolumn, &plan.big_endian, &levels.mode, &levels.bits,
                          &levels.flip, &levels.bias, &levels.divisor, b + LEVELS, &vector))
        return NULL;
    request.bytes = b[BYTES].buf;
    request.offsets = b[OFFSETS].buf;
    request.nsample = b[OUT].len / 4 / plan.ncolumn;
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

static PyObject *py_quantise_linear(PyObject *self, PyObject *args)
{
    Py_buffer b[2];
    Levels levels;
    Tally tally;
    int vector;
    if (!PyArg_ParseTuple(args, "y*w*iIffp", b, b + 1, &levels.bits, &levels.flip, &levels.bias,
                          &levels.divisor, &vector))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    tally = quantise_linear(b[0].buf, b[1].len, &levels, b[1].buf, vector);
    Py_END_ALLOW_THREADS
    release(b, 2);
    return Py_BuildValue("nn", (Py_ssize_t)tally.clipped, (Py_ssize_t)tally.nan);
}

static PyObject *py_quantise_steps(PyObject *self, PyObject *args)
{
    Py_buffer b[4];
    Tally tally;
    int vector;
    if (!PyArg_ParseTuple(args, "y*w*y*y*p", b, b + 1, b + 2, b + 3, &vector))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    tally = quantise_steps(b[0].buf, b[1].len, b[2].buf, b[3].buf, b[1].buf, vector);
    Py_END_ALLOW_THREADS
    release(b, 4);
    return Py_BuildValue("nn", (Py_ssize_t)tally.clipped, (Py_ssize_t)tally.nan);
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

static PyMethodDef methods[] = {
    {"has_avx2", py_has_avx2, METH_NOARGS, "Whether this processor runs the vector kernels."},
    {"unpack", py_unpack, METH_VARARGS, "Decode packed lanes into interleaved floats."},
    {"quantise_linear", py_quantise_linear, METH_VARARGS, "Round floats to evenly spaced levels."},
    {"quantise_steps", py_quantise_steps, METH_VARARGS, "Sort floats into at most four levels."},
    {"pack", py_pack, METH_VARARGS, "Pack codes of 1, 2, 4 or 8 bits into frames."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, 0, methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModuleDef_Init(&module); }
