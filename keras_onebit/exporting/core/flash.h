/* An AVR copies constants to RAM unless they are marked, and then needs special instructions to
 * read them. So every table is declared ONEBIT_FLASH, and read as ONEBIT_READ(table[i]), whose
 * argument must have no side effect. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define ONEBIT_FLASH PROGMEM
#define ONEBIT_READ(entry) __extension__({ \
  const union { uint32_t raw; __typeof__(entry) value; } onebit_entry = { \
    sizeof(entry) == 1 ? pgm_read_byte(&(entry)) \
    : sizeof(entry) == 2 ? pgm_read_word(&(entry)) : pgm_read_dword(&(entry))}; \
  onebit_entry.value; })
#else
#define ONEBIT_FLASH
#define ONEBIT_READ(entry) (entry)
#endif
