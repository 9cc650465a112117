/* Written by keras-onebit: a model's tables, and the code that reads them. */
#include "onebit_encoder.h"

/* Whatever the samples, no sum or product in onebit_encode is further from 0 than ${largest}. */

#if defined(__AVR__) && (${table_bytes} > 49152 || ${largest_table_bytes} > 32767)
#error "An AVR reads tables only from its first 64 kB of flash, and none above 32 kB. Train a smaller model."
#endif

${tables}

${core}
${packet}

uint32_t onebit_packet_v2(const onebit_label *label, uint32_t bytes, uint8_t *packet) {
  return onebit_packet_wrap(packet, bytes, 2, label->number, label->boot, label->channel,
                            label->channels);
}
