/* Row i of the matrix times the samples. */
static int32_t onebit_measure(uint32_t i, const int16_t *samples) {
  int32_t sum = 0;
#if ONEBIT_SIGNS
  /* A row is packed as a frame is, and a set bit is +1. */
  const uint8_t *row = onebit_matrix + i * ((ONEBIT_LENGTH + 7) / 8);
  unsigned mask = 0, signs = 0;
  for (int j = 0; j < ONEBIT_LENGTH; j++, mask >>= 1) {
    if (!mask) {
      mask = 0x80;
      signs = ONEBIT_READ(row[0]);
      row++;
    }
    sum = signs & mask ? sum + samples[j] : sum - samples[j];
  }
#else
  const int8_t *row = onebit_matrix + i * ONEBIT_LENGTH;
  for (int j = 0; j < ONEBIT_LENGTH; j++) sum += (int32_t)ONEBIT_READ(row[j]) * samples[j];
#endif
  return sum;
}

void onebit_encode(const int16_t *samples, uint8_t *bits) {
#if ONEBIT_FEEDBACK
  const int8_t *block = onebit_moves;
#endif
  for (uint32_t i = 0; i < ONEBIT_BITS; i++) {
    int32_t threshold = ONEBIT_READ(onebit_thresholds[i]);
    if (i % 8 == 0) bits[i / 8] = 0;
#if ONEBIT_FEEDBACK
    /* Each earlier byte of bits has a block: eight entries, and a shift that they share. */
    for (unsigned byte = 0; byte < ONEBIT_READ(onebit_blocks[i]); byte++) {
      int32_t sum = 0;
      for (unsigned mask = 0x80; mask; mask >>= 1, block++) {
        sum += bits[byte] & mask ? ONEBIT_READ(*block) : -ONEBIT_READ(*block);
      }
      threshold += sum * ((int32_t)1 << ONEBIT_READ(*block));
      block++;
    }
#endif
    if (onebit_measure(i, samples) >= threshold) {
      bits[i / 8] = (uint8_t)(bits[i / 8] | 0x80 >> i % 8);
    }
  }
}
