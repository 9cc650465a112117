/* Written by keras-onebit: a model's tables, and the code that reads them. */
#include "onebit_encoder.h"

#define ONEBIT_FRAME_AT 12

${tables}

${core}
${frame}
${rate}
${packet}

/* Sets the rule's threshold in counts. The product is taken in two parts, and rounded up. */
ONEBIT_STEP void onebit_set_threshold(onebit_state *state) {
  const onebit_tick tick = state->tick;
  const int32_t ticks = -onebit_clip(state->rule.threshold, tick.range);
  const int32_t whole = ticks >> tick.shift, rest = ticks & (((int32_t)1 << tick.shift) - 1);
  state->threshold = -(whole * tick.digits + (rest * tick.digits >> tick.shift));
}

ONEBIT_INLINE void onebit_set_tick(onebit_tick *tick, int32_t code) {
  const int shift = 74 - (int)(code >> 6);
  tick->shift = shift > 0 ? shift : 0;
  tick->digits = (64 + (code & 63)) << (tick->shift - shift);
  tick->range = 18 + shift;
}

ONEBIT_STEP void onebit_begin_sample(onebit_state *state) {
  int32_t features[ONEBIT_FEATURES];
  onebit_observe(&state->rule, features);
  onebit_think(onebit_tables, features, state->rule.outputs);
  onebit_plan(&state->rule);
  onebit_set_threshold(state);
}

ONEBIT_STEP void onebit_begin_frame(onebit_state *state) {
  const onebit_settings *settings = &state->settings;
  const uint32_t room = settings->packet_bytes - ONEBIT_WRAPPING, most = (uint32_t)4 * ONEBIT_LENGTH + 66;
  onebit_set_tick(&state->tick, state->control.code);
  onebit_begin(&state->rule, settings->guard);
  onebit_open(&state->frame, settings->packet + ONEBIT_FRAME_AT, (int32_t)(room < most ? room : most));
  onebit_begin_sample(state);
}

ONEBIT_INLINE int onebit_are_usable(const onebit_settings *s) {
  if (!s->packet || s->packet_bytes < ONEBIT_FEWEST_PACKET_BYTES || !s->send) return 0;
  if (s->guard == ONEBIT_EXACT && (s->bits_per_sample || s->coarsest)) return 0;
  if (s->guard > ONEBIT_EXACT || s->bits_per_sample > ONEBIT_FIXED(32)) return 0;
  if (s->bits_per_sample && s->bits_per_sample < 64) return 0;
  if (s->coarsest && s->coarsest < 128) return 0;
  return s->channel < s->channels && s->channels <= 256;
}

int onebit_start(onebit_state *state, const onebit_settings *given) {
  onebit_settings *settings = &state->settings;
  onebit_zero(state, sizeof *state);
  for (uint32_t i = 0; i < sizeof *given; i++) { /* with no memcpy */
    ((volatile uint8_t *)settings)[i] = ((const uint8_t *)given)[i];
  }
  if (!settings->guard) settings->guard = ONEBIT_USUAL;
  if (!settings->channels) settings->channels = 1;
  if (!onebit_are_usable(settings)) return 0;
  onebit_start_control(&state->control, settings->bits_per_sample, settings->coarsest);
  onebit_begin_frame(state);
  return 1;
}

void onebit_flush(onebit_state *state) {
  const onebit_settings *s = &state->settings;
  const int32_t samples = state->rule.time;
  if (!samples) return;
  onebit_take_back(&state->frame, &state->rule);
  const int32_t frame = onebit_close(&state->frame, s->guard, state->control.code, samples);
  const uint32_t bytes = onebit_packet_wrap(s->packet, (uint32_t)frame, 3, state->first, s->boot,
                                            s->channel, s->channels);
  s->send(s->packet, bytes);
  state->first += (uint32_t)samples;
  if (s->bits_per_sample) onebit_steer(&state->control, (int32_t)bytes, samples);
  onebit_begin_frame(state);
}

void onebit_skip(onebit_state *state, uint32_t samples) {
  onebit_flush(state);
  state->first += samples;
}

int32_t onebit_threshold(const onebit_state *state) { return state->threshold; }

ONEBIT_INLINE int onebit_ends_frame(const onebit_state *state) {
  const onebit_frame *frame = &state->frame;
  const int32_t samples = state->rule.time;
  if (samples & 15) return 0; /* to save time */
  const int32_t bits = frame->front + frame->end - frame->back;
  return samples == ONEBIT_LENGTH || onebit_is_far_off(&state->control, bits, samples);
}

ONEBIT_INLINE void onebit_end_sample(onebit_state *state) {
  onebit_note_guard(&state->frame, &state->rule);
  onebit_settle(onebit_tables, &state->rule);
  onebit_begin_sample(state);
  if (onebit_ends_frame(state)) onebit_flush(state);
}

int onebit_advance(onebit_state *state, int answer) {
  onebit_rule *rule = &state->rule;
  const int32_t bit = answer != 0;
  if (!onebit_note(&state->frame, rule, bit)) {
    onebit_flush(state); /* the sample begins again, as the first of the next frame */
    return state->frame.end != 0; /* unless it has not started, and so never has room */
  }
  onebit_watch(&state->control, state->threshold, bit);
  onebit_answer(onebit_tables, rule, bit);
  if (rule->threshold == ONEBIT_NONE) {
    onebit_end_sample(state);
    return 0;
  }
  onebit_set_threshold(state);
  return 1;
}

void onebit_push(onebit_state *state, int32_t sample) {
  if (sample != onebit_clip(sample, 23)) onebit_skip(state, 1);
  else while (onebit_advance(state, sample >= state->threshold)) continue;
}
