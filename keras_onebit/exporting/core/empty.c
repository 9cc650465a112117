/* A compiler that cannot build and run this cannot check an export. */
#include <stdint.h>
#include <stdio.h>

int main(void) { return 0; }
