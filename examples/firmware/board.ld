MEMORY {
  FLASH (rx) : ORIGIN = 0, LENGTH = 256K
  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}
ENTRY(start)
SECTIONS {
  .text : {
    LONG(ORIGIN(RAM) + LENGTH(RAM))
    KEEP(*(.vectors))
    *(.text* .rodata*)
    . = ALIGN(4);
  } > FLASH
  .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
  data_image = LOADADDR(.data);
  .bss : { *(.bss*) . = ALIGN(4); bss_end = .; } > RAM
  ASSERT(bss_end + 512 <= ORIGIN(RAM) + LENGTH(RAM), "The frame leaves no RAM for the stack.")
}
