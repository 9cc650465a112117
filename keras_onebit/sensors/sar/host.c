/* The firmware's own core as the module `_compiled`. `running.py` says what the arrays hold. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define ONEBIT_READ(entry) (entry)
#include "state.h"
#include "core.c"

/* AVX2 multiplies eight words at once. The library picks a version when it is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx2", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif

enum { TRACE_ROWS = 13, NOISE_A_SAMPLE = 4 };

typedef struct {
  const int32_t *tables, *plan, *levels, *noise, *jitter;
  uint8_t *frame;
  int32_t *trace, *features, *thresholds;
} Arrays;

static void trace_plan(const onebit_state *s, int32_t *column, int32_t length) {
  column[6 * length] = s->stages[0].reflection;
  column[7 * length] = s->stages[1].reflection;
  column[8 * length] = s->count < s->limit && !s->is_bounded;
  column[9 * length] = s->signs & 1 ? s->unit : -s->unit;
  column[10 * length] = s->moves[ONEBIT_PULL];
  column[11 * length] = s->moves[ONEBIT_SLOPE];
}

static void trace_result(const onebit_state *s, int32_t *column, int32_t length) {
  column[0 * length] = s->estimate;
  column[1 * length] = s->prediction;
  column[2 * length] = s->log_scale;
  column[3 * length] = s->log_deviation;
  column[4 * length] = s->used;
  column[5 * length] = s->used && s->outer == ONEBIT_NONE ? s->side : 0;
  column[12 * length] = s->rung;
}

/* With levels it writes the frame, and without them it reads it, and writes to `spare`. */
FOR_EACH_PROCESSOR static void run_frame(Arrays a, int32_t length, uint8_t *spare) {
  const int32_t opening = a.plan[0], limit = a.plan[1], samples = a.plan[2];
  onebit_state s;
  onebit_open(&s, opening & 0xFFFF, length, a.levels ? a.frame : spare);
  s.limit = onebit_min(s.limit, limit);
  for (int32_t time = 0; time < length; time++) {
    int32_t features[ONEBIT_FEATURES];
    if (time == samples) s.limit = s.count;
    onebit_observe(&s, features);
    onebit_think(a.tables, features, s.outputs);
    if (a.features) memcpy(a.features + time * ONEBIT_FEATURES, features, sizeof features);
    for (int k = 0; a.jitter && k < ONEBIT_OUTPUTS; k++) {
      s.outputs[k] += a.jitter[time * ONEBIT_OUTPUTS + k] * 8192;
    }
    onebit_plan(&s);
    if (a.trace) trace_plan(&s, a.trace + time, length);
    while (s.threshold != ONEBIT_NONE) {
      const int32_t noise = a.noise ? a.noise[s.count % (NOISE_A_SAMPLE * length)] : 0;
      const int32_t bit = a.levels ? a.levels[time] + noise >= s.threshold
                                   : a.frame[s.count >> 3] >> (7 - (s.count & 7)) & 1;
      if (a.thresholds) a.thresholds[s.count] = s.threshold;
      onebit_narrow(a.tables, &s, bit);
    }
    onebit_settle(a.tables, &s);
    if (a.trace) trace_result(&s, a.trace + time, length);
  }
  onebit_close(&s);
}

enum { TABLES, PLAN, LEVELS, NOISE, JITTER, FRAMES, TRACE, FEATURES, THRESHOLDS, ARRAYS };

static PyObject *run(PyObject *module, PyObject *arguments) {
  Py_ssize_t count;
  int length;
  PyObject *given;
  if (!PyArg_ParseTuple(arguments, "niO!", &count, &length, &PyTuple_Type, &given)) return NULL;
  if (count < 1 || length < 1 || length > 1 << 16 || PyTuple_Size(given) != ARRAYS) {
    return PyErr_Format(PyExc_ValueError, "run takes a count, a length and %d arrays", ARRAYS);
  }
  const Py_ssize_t row = 4 * (Py_ssize_t)length, width = row + 66;
  const Py_ssize_t bytes_a_frame[ARRAYS] = {
      0, 3 * 4, row, row * NOISE_A_SAMPLE, row * ONEBIT_OUTPUTS,
      width, row * TRACE_ROWS, row * ONEBIT_FEATURES, 4 * 8 * width};
  Py_buffer views[ARRAYS] = {{0}};
  for (int i = 0; i < ARRAYS && !PyErr_Occurred(); i++) {
    PyObject *array = PyTuple_GetItem(given, i);
    if (array == Py_None && i != TABLES && i != PLAN && i != FRAMES) continue;
    const int is_written = i > FRAMES || (i == FRAMES && views[LEVELS].buf);
    const Py_ssize_t size = i == TABLES ? 4 * ONEBIT_TABLE_WORDS : count * bytes_a_frame[i];
    if (PyObject_GetBuffer(array, &views[i], is_written ? PyBUF_WRITABLE : PyBUF_SIMPLE)) break;
    if (views[i].len != size) PyErr_Format(PyExc_ValueError, "array %d has the wrong size", i);
  }
  uint8_t *spare = PyErr_Occurred() ? NULL : PyMem_Malloc(width);
  if (spare) {
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t frame = 0; frame < count; frame++) {
      void *at[ARRAYS];
      for (int i = 0; i < ARRAYS; i++) {
        at[i] = views[i].buf ? (char *)views[i].buf + frame * bytes_a_frame[i] : NULL;
      }
      const Arrays arrays = {at[TABLES], at[PLAN],  at[LEVELS],   at[NOISE],     at[JITTER],
                             at[FRAMES], at[TRACE], at[FEATURES], at[THRESHOLDS]};
      run_frame(arrays, length, spare);
    }
    Py_END_ALLOW_THREADS
    PyMem_Free(spare);
  } else if (!PyErr_Occurred()) {
    PyErr_NoMemory();
  }
  for (int i = 0; i < ARRAYS; i++) {
    if (views[i].obj) PyBuffer_Release(&views[i]);
  }
  return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"run", run, METH_VARARGS, "Encode or replay frames."}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, methods};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModule_Create(&definition); }
