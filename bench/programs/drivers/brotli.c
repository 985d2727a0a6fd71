/* Compress SIZE texts at qualities from 2 to 9, and expand them again. */
#include "driver.h"
#include <brotli/decode.h>
#include <brotli/encode.h>

static void work(int size) {
    enum { LENGTH = 1 << 17, ROOM = 2 * LENGTH };
    uint8_t *text = (uint8_t *)prose(LENGTH), *packed = malloc(ROOM), *back = malloc(LENGTH);
    for (int i = 0; i < size; i++) {
        size_t length = ROOM, expanded = LENGTH;
        int quality = (int[]){5, 2, 9, 4}[i % 4];
        REQUIRE(BrotliEncoderCompress(quality, 18, BROTLI_MODE_TEXT, LENGTH - i, text, &length, packed));
        REQUIRE(BrotliDecoderDecompress(length, packed, &expanded, back) == BROTLI_DECODER_RESULT_SUCCESS);
        REQUIRE(expanded == LENGTH - i && !memcmp(text, back, expanded));
        mix_bytes(packed, length);
    }
    free(text), free(packed), free(back);
}
