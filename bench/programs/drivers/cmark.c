/* Parse SIZE Markdown documents, and render each as HTML and as Markdown. */
#include "driver.h"
#include "cmark-gfm.h"

static char *document(size_t length) {
    static const char *blocks[] = {"\n\n", "\n\n", "\n", "\n\n## ", "\n- ", "\n  - ", "\n1. ", "\n> ", "\n\n    "};
    static const char *spans[] = {"*%s* ", "**%s** ", "`%s` ", "[%s](/a/b \"c\") ", "<b>%s</b> ", "%s &amp; "};
    char *text = malloc(length + 2000), *end = text;
    while (end < text + length) {
        end = stpcpy(end, blocks[below(9)]);
        for (int words = 3 + below(30); words--;) {
            const char *next = word();
            if (below(6)) end = stpcpy(stpcpy(end, next), " ");
            else end += sprintf(end, spans[below(6)], next);
        }
    }
    return text;
}

static void take(char *rendered) {
    mix_bytes(rendered, strlen(rendered));
    free(rendered);
}

static void work(int size) {
    while (size--) {
        char *text = document(60000);
        cmark_node *tree = cmark_parse_document(text, strlen(text), CMARK_OPT_SMART);
        take(cmark_render_html(tree, CMARK_OPT_UNSAFE, NULL));
        take(cmark_render_commonmark(tree, CMARK_OPT_DEFAULT, 72));
        cmark_node_free(tree);
        free(text);
    }
}
