/* Encode SIZE pictures as JPEG and as PNG, and decode them again. */
#include "driver.h"
#define STB_IMAGE_IMPLEMENTATION
#define STB_IMAGE_WRITE_IMPLEMENTATION
#include "stb_image.h"
#include "stb_image_write.h"

enum { WIDTH = 320, HEIGHT = 240, BYTES = 3 * WIDTH * HEIGHT };
static unsigned char pixels[BYTES], file[2 * BYTES];
static int filled;

static void append(void *context, void *data, int length) {
    memcpy(file + filled, data, length);
    filled += length;
}

static void decode(void) {
    int width, height, channels;
    unsigned char *decoded = stbi_load_from_memory(file, filled, &width, &height, &channels, 3);
    REQUIRE(decoded && width == WIDTH && height == HEIGHT);
    mix_bytes(decoded, BYTES);
    stbi_image_free(decoded);
    filled = 0;
}

static void work(int size) {
    for (int picture = 0; picture < size; picture++) {
        for (int i = 0; i < BYTES; i++) {
            int x = i / 3 % WIDTH - picture, y = i / 3 / WIDTH;
            pixels[i] = (x * x + y * y) / (90 + 40 * (i % 3)) + ((x / 24 + y / 24) & 1) * 60 + below(4);
        }
        for (int quality = 50; quality < 100; quality += 22) {
            REQUIRE(stbi_write_jpg_to_func(append, NULL, WIDTH, HEIGHT, 3, pixels, quality));
            decode();
        }
        REQUIRE(stbi_write_png_to_func(append, NULL, WIDTH, HEIGHT, 3, pixels, 3 * WIDTH));
        decode();
    }
}
