/* Make SIZE textures of fractal noise, resample them and compress them as DXT1. It is nearly all f32. */
#include "driver.h"
#define STB_DXT_IMPLEMENTATION
#define STB_IMAGE_RESIZE_IMPLEMENTATION
#define STB_PERLIN_IMPLEMENTATION
#include "stb_dxt.h"
#include "stb_image_resize.h"
#include "stb_perlin.h"

enum { SMALL = 96, LARGE = 256 };
static unsigned char noise[SMALL][SMALL][4], texture[LARGE][LARGE][4];

static void work(int size) {
    for (int layer = 0; layer < size; layer++) {
        for (int y = 0; y < SMALL; y++)
            for (int x = 0; x < SMALL; x++) {
                float u = x / 19.0f, v = y / 19.0f, w = layer / 7.0f;
                noise[y][x][0] = (int)(128 + 100 * stb_perlin_fbm_noise3(u, v, w, 2, 0.5f, 4));
                noise[y][x][1] = (int)(200 * stb_perlin_ridge_noise3(u, v, w, 2, 0.5f, 1, 3));
                noise[y][x][2] = (int)(200 * stb_perlin_turbulence_noise3(u, v, w, 2, 0.5f, 2));
                noise[y][x][3] = 255;
            }
        REQUIRE(stbir_resize_uint8_srgb(**noise, SMALL, SMALL, 0, **texture, LARGE, LARGE, 0, 4, 3, 0));
        for (int y = 0; y < LARGE; y += 4)
            for (int x = 0; x < LARGE; x += 4) {
                unsigned char block[64], packed[8];
                for (int row = 0; row < 4; row++) memcpy(block + 16 * row, texture[y + row][x], 16);
                stb_compress_dxt_block(packed, block, 0, STB_DXT_HIGHQUAL);
                mix_bytes(packed, 8);
            }
        REQUIRE(stbir_resize_uint8(**texture, LARGE, LARGE, 0, **noise, SMALL, SMALL, 0, 4));
        mix_bytes(noise, sizeof noise);
    }
}
