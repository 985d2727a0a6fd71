/* Compress SIZE texts, and expand them again. */
#include "driver.h"
#include "bzlib.h"

static void work(int size) {
    enum { LENGTH = 190000, ROOM = 2 * LENGTH };
    char *packed = malloc(ROOM), *back = malloc(LENGTH);
    while (size--) {
        char *text = prose(LENGTH);
        unsigned length = ROOM, expanded = LENGTH;
        REQUIRE(BZ2_bzBuffToBuffCompress(packed, &length, text, LENGTH, 2, 0, 0) == BZ_OK);
        REQUIRE(BZ2_bzBuffToBuffDecompress(back, &expanded, packed, length, 0, 0) == BZ_OK);
        REQUIRE(expanded == LENGTH && !memcmp(text, back, LENGTH));
        mix_bytes(packed, length);
        free(text);
    }
    free(packed), free(back);
}
