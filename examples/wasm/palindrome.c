/* clang --target=wasm32 -O2 -nostdlib -Wl,--no-entry -o palindrome.wasm palindrome.c */

static char text[1 << 20];

/* Where the host puts the text. */
__attribute__((export_name("buffer"))) char *buffer(void) { return text; }

/* The length of the longest palindrome in it. This is quick on prose, and quadratic on "aaaa...". */
__attribute__((export_name("longest"))) int longest(int length) {
    int best = 0;
    for (int middle = 0; middle < 2 * length; middle++) {
        int left = middle / 2, right = left + middle % 2;
        while (left >= 0 && right < length && text[left] == text[right]) left--, right++;
        if (right - left - 1 > best) best = right - left - 1;
    }
    return best;
}
