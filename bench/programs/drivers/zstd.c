/* Compress SIZE texts at levels from 1 to 12, and expand them again. */
#include "driver.h"
#include "zstd.h"

static void work(int size) {
    enum { LENGTH = 1 << 18 };
    char *text = prose(LENGTH), *packed = malloc(ZSTD_compressBound(LENGTH)), *back = malloc(LENGTH);
    for (int i = 0; i < size; i++) {
        int level = (int[]){3, 1, 7, 3, 12}[i % 5];
        size_t length = ZSTD_compress(packed, ZSTD_compressBound(LENGTH), text, LENGTH - i, level);
        REQUIRE(!ZSTD_isError(length));
        REQUIRE(ZSTD_decompress(back, LENGTH, packed, length) == LENGTH - i);
        REQUIRE(!memcmp(text, back, LENGTH - i));
        mix_bytes(packed, length);
    }
    free(text), free(packed), free(back);
}
