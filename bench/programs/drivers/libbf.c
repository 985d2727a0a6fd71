/* The root, logarithm, exponential and sine of SIZE numbers, to some thousands of digits. */
#include "driver.h"
#include "libbf.h"

static void *reallocate(void *unused, void *block, size_t length) {
    if (length) return realloc(block, length);
    free(block);
    return NULL;
}

static void work(int size) {
    int (*functions[])(bf_t *, const bf_t *, limb_t, bf_flags_t) = {bf_sqrt, bf_log, bf_exp, bf_sin};
    bf_context_t context;
    bf_t x, y;
    bf_context_init(&context, reallocate, NULL);
    bf_init(&context, &x), bf_init(&context, &y);
    for (int i = 0; i < size; i++)
        for (int f = 0; f < 4; f++) {
            size_t length;
            bf_set_ui(&x, 2 + i);
            functions[f](&y, &x, 4000 + 2000 * (i % 4), BF_RNDN);
            char *digits = bf_ftoa(&length, &y, 10, 1000, BF_RNDZ | BF_FTOA_FORMAT_FIXED);
            mix_bytes(digits, length);
            bf_free(&context, digits);
        }
    bf_delete(&x), bf_delete(&y);
    bf_context_end(&context);
}
