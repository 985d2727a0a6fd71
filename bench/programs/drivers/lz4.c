/* Compress SIZE texts as frames, one in four at high compression, and expand them again. */
#include "driver.h"
#include "lz4frame.h"

static void work(int size) {
    enum { LENGTH = 1 << 19, ROOM = 2 * LENGTH };
    char *text = prose(LENGTH), *packed = malloc(ROOM), *back = malloc(LENGTH);
    LZ4F_dctx *reader;
    REQUIRE(!LZ4F_isError(LZ4F_createDecompressionContext(&reader, LZ4F_VERSION)));
    for (int i = 0; i < size; i++) {
        LZ4F_preferences_t settings = {.frameInfo.contentChecksumFlag = 1, .compressionLevel = i % 4 ? 0 : 4};
        size_t length = LZ4F_compressFrame(packed, ROOM, text, LENGTH - i, &settings), expanded = LENGTH;
        REQUIRE(!LZ4F_isError(length));
        REQUIRE(LZ4F_decompress(reader, back, &expanded, packed, &length, NULL) == 0);
        REQUIRE(expanded == LENGTH - i && !memcmp(text, back, expanded));
        mix_bytes(packed + length - 4, 4); /* the frame's own hash: its other bytes depend on the word size */
    }
    LZ4F_freeDecompressionContext(reader);
    free(text), free(packed), free(back);
}
