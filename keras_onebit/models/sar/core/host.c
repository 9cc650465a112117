/* The firmware's own core as the module `_compiled`. `running.py` says what the arrays hold. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define ONEBIT_READ(entry) (entry)
#include "state.h"
#include "core.c"
#include "frame.c"
#include "unguarded.c"

/* AVX2 multiplies eight words at once. The library picks a version when it is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx2", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif

enum { NOISE_A_SAMPLE = 4, MOST_PLACE_DIGITS = 14 };
/* The rows of a trace. */
enum {
  ESTIMATE, PREDICTION, LOG_SCALE, LOG_DEVIATION, USED, OPEN_SIDE, FIRST_REFLECTION,
  SECOND_REFLECTION, IS_FREE, IS_HELD, SIGNED_UNIT, PULL, SLOPE, SOUGHT, RUNG, SIDE, BITS, TRACE_ROWS
};

typedef struct {
  const int32_t *tables, *plan, *levels, *noise, *jitter;
  uint8_t *frame;
  int32_t *trace, *features, *thresholds;
  int32_t length;
} Arrays;

ONEBIT_INLINE void note(const Arrays *a, int row, int32_t time, int32_t value) {
  a->trace[row * a->length + time] = value;
}

/* All that comes before a sample's plan. */
ONEBIT_INLINE void consider(const Arrays *a, onebit_rule *s) {
  int32_t features[ONEBIT_FEATURES];
  onebit_observe(s, features);
  onebit_think(a->tables, features, s->outputs);
  if (a->features) memcpy(a->features + s->time * ONEBIT_FEATURES, features, sizeof features);
  for (int k = 0; a->jitter && k < ONEBIT_OUTPUTS; k++) {
    s->outputs[k] += a->jitter[s->time * ONEBIT_OUTPUTS + k] * 8192;
  }
}

/* The network's own choices, which an alarm would hide. */
typedef struct {
  int32_t used, rung, side;
} Choices;

ONEBIT_INLINE void answer(const Arrays *a, onebit_rule *s, int32_t bit, Choices *choices) {
  onebit_answer(a->tables, s, bit);
  if (!s->is_alarmed) *choices = (Choices){s->used, s->rung, s->used ? s->side : 0};
}

ONEBIT_INLINE void conclude(const Arrays *a, onebit_rule *s, int is_free, Choices choices, int32_t bits) {
  const int32_t time = s->time;
  if (a->trace) {
    note(a, FIRST_REFLECTION, time, s->stages[0].reflection);
    note(a, SECOND_REFLECTION, time, s->stages[1].reflection);
    note(a, IS_FREE, time, is_free);
    note(a, IS_HELD, time, 1);
  }
  if (a->features) {
    note(a, SIGNED_UNIT, time, s->signs & 1 ? s->unit : -s->unit);
    note(a, PULL, time, s->moves[ONEBIT_PULL]);
    note(a, SLOPE, time, s->moves[ONEBIT_SLOPE]);
    note(a, SOUGHT, time, choices.used);
    note(a, RUNG, time, choices.rung);
    note(a, SIDE, time, choices.side);
    note(a, BITS, time, bits);
  }
  onebit_settle(a->tables, s);
  if (a->trace) {
    note(a, ESTIMATE, time, s->estimate);
    note(a, PREDICTION, time, s->prediction);
    note(a, LOG_SCALE, time, s->log_scale);
    note(a, LOG_DEVIATION, time, s->log_deviation);
    note(a, USED, time, s->used);
    note(a, OPEN_SIDE, time, s->used && s->outer == ONEBIT_NONE ? s->side : 0);
  }
}

FOR_EACH_PROCESSOR static void write_frame(const Arrays *a) {
  const int32_t guard = a->plan[0] >> 16, code = a->plan[0] & 0xFFFF, room = a->plan[1];
  int32_t samples = a->plan[2], asked = 0;
  onebit_rule s;
  onebit_frame f;
  onebit_begin(&s, guard);
  onebit_open(&f, a->frame, room);
  while (s.time < (a->trace ? a->length : samples)) {
    const int32_t spare = f.back - f.front;
    Choices choices = {0, 0, 0};
    consider(a, &s);
    onebit_plan(&s);
    while (s.threshold != ONEBIT_NONE && s.time < samples) {
      const int32_t noise = a->noise ? a->noise[asked++ % (NOISE_A_SAMPLE * a->length)] : 0;
      const int32_t bit = a->levels[s.time] + noise >= s.threshold;
      if (onebit_note(&f, &s, bit)) {
        answer(a, &s, bit, &choices);
      } else {
        onebit_take_back(&f, &s);
        samples = s.time;
      }
    }
    if (s.time < samples) onebit_note_guard(&f, &s);
    conclude(a, &s, s.time < samples && guard == ONEBIT_USUAL, choices, spare - (f.back - f.front));
  }
  const int32_t size = onebit_close(&f, guard, code, samples);
  memset(a->frame + size, 0, room - size);
}

static int32_t get_backwards(onebit_frame *f) { return onebit_get(f->bytes, onebit_max(--f->back, 0)); }

/* The reverse of `onebit_put_place`. `quiet` then counts down to the alarm. */
static void get_place(onebit_frame *f) {
  const int32_t order = f->usual >> 2;
  int32_t digits = order, word = 1;
  while (!get_backwards(f) && digits < MOST_PLACE_DIGITS) digits++;
  while (digits--) word = 2 * word + get_backwards(f);
  f->quiet = word - (1 << order);
  onebit_follow_places(f);
}

FOR_EACH_PROCESSOR static void replay_frame(const Arrays *a) {
  const int32_t guard = a->plan[0] >> 16, end = a->plan[1], samples = a->plan[2];
  onebit_rule s;
  onebit_frame f;
  onebit_begin(&s, guard);
  onebit_open(&f, a->frame, 0);
  f.back = end;
  get_place(&f);
  while (s.time < a->length) {
    Choices choices = {0, 0, 0};
    consider(a, &s);
    onebit_plan(&s);
    const int is_read = s.time < samples && f.front < end;
    while (s.threshold != ONEBIT_NONE && s.time < samples && f.front < end) {
      const int32_t bit = s.check && f.quiet ? s.check < 0 : onebit_get(f.bytes, f.front);
      if (!onebit_holds(&s, bit)) {
        if (a->thresholds) a->thresholds[f.front] = s.threshold;
        f.front++;
      }
      answer(a, &s, bit, &choices);
    }
    if (s.is_alarmed) get_place(&f);
    else if (s.check && s.threshold == ONEBIT_NONE) f.quiet--;
    conclude(a, &s, is_read && guard == ONEBIT_USUAL, choices, 0);
  }
  /* Only a frame whose comparisons end where its alarms begin is believed to be short. */
  for (int32_t time = samples; f.front == f.back && time < a->length; time++) note(a, IS_HELD, time, 0);
}

FOR_EACH_PROCESSOR static void replay_unguarded_frame(const Arrays *a) {
  const int32_t opening = a->plan[0];
  const int32_t end = onebit_min(a->plan[1], 16 + 4 * unguarded_quarter(opening, a->length) + 511);
  int32_t front = 16;
  onebit_rule s;
  onebit_begin(&s, ONEBIT_USUAL);
  while (s.time < a->length) {
    consider(a, &s);
    const int is_bounded = unguarded_plan(&s, opening, a->length, front), is_read = front < end;
    for (; s.threshold != ONEBIT_NONE && front < end; front++) {
      if (a->thresholds) a->thresholds[front] = s.threshold;
      unguarded_answer(a->tables, &s, onebit_get(a->frame, front), is_bounded);
    }
    conclude(a, &s, is_read && !is_bounded, (Choices){0, 0, 0}, 0);
  }
}

enum { TABLES, PLAN, LEVELS, NOISE, JITTER, FRAMES, TRACE, FEATURES, THRESHOLDS, ARRAYS };

static PyObject *run(PyObject *module, PyObject *arguments) {
  Py_ssize_t count;
  int length;
  PyObject *given;
  if (!PyArg_ParseTuple(arguments, "niO!", &count, &length, &PyTuple_Type, &given)) return NULL;
  if (count < 1 || length < 1 || length > 1 << 14 || PyTuple_Size(given) != ARRAYS) {
    return PyErr_Format(PyExc_ValueError, "run takes a count, a length and %d arrays", ARRAYS);
  }
  const Py_ssize_t row = 4 * (Py_ssize_t)length, width = row + 66;
  const int trace_rows = PyTuple_GetItem(given, FEATURES) == Py_None ? IS_HELD + 1 : TRACE_ROWS;
  const Py_ssize_t bytes_a_frame[ARRAYS] = {
      0, 3 * 4, row, row * NOISE_A_SAMPLE, row * ONEBIT_OUTPUTS,
      width, row * trace_rows, row * ONEBIT_FEATURES, 4 * 8 * width};
  Py_buffer views[ARRAYS] = {{0}};
  for (int i = 0; i < ARRAYS && !PyErr_Occurred(); i++) {
    PyObject *array = PyTuple_GetItem(given, i);
    if (array == Py_None && i != TABLES && i != PLAN && i != FRAMES) continue;
    const int is_written = i > FRAMES || (i == FRAMES && views[LEVELS].buf);
    const Py_ssize_t size = i == TABLES ? 4 * ONEBIT_TABLE_WORDS : count * bytes_a_frame[i];
    if (PyObject_GetBuffer(array, &views[i], is_written ? PyBUF_WRITABLE : PyBUF_SIMPLE)) break;
    if (views[i].len != size) PyErr_Format(PyExc_ValueError, "array %d has the wrong size", i);
  }
  if (!PyErr_Occurred()) {
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t frame = 0; frame < count; frame++) {
      void *at[ARRAYS];
      for (int i = 0; i < ARRAYS; i++) {
        at[i] = views[i].buf ? (char *)views[i].buf + frame * bytes_a_frame[i] : NULL;
      }
      const Arrays a = {at[TABLES], at[PLAN],  at[LEVELS],   at[NOISE],      at[JITTER],
                        at[FRAMES], at[TRACE], at[FEATURES], at[THRESHOLDS], length};
      if (a.levels) write_frame(&a);
      else if (a.plan[0] >> 16) replay_frame(&a);
      else replay_unguarded_frame(&a);
    }
    Py_END_ALLOW_THREADS
  }
  for (int i = 0; i < ARRAYS; i++) {
    if (views[i].obj) PyBuffer_Release(&views[i]);
  }
  return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"run", run, METH_VARARGS, "Encode or replay frames."}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, methods};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModule_Create(&definition); }
