/* Build SIZE trees, print each as JSON, parse that, and compare. */
#include "driver.h"
#include "cJSON.h"

static cJSON *value(int depth) {
    uint32_t kind = depth > 3 ? 6 + below(2) : below(depth ? 8 : 6);
    if (kind == 0) return cJSON_CreateNumber(below(100000) / 64.0);
    if (kind == 1) return cJSON_CreateNumber(below(1000));
    if (kind == 2) return below(3) ? cJSON_CreateBool(below(2)) : cJSON_CreateString("a \"line\"\n\tof \\ text");
    if (kind < 6) return cJSON_CreateString(word());
    cJSON *parent = kind == 6 ? cJSON_CreateArray() : cJSON_CreateObject();
    for (int count = 2 + below(7); count--;) {
        const char *key = word();
        if (kind == 6) cJSON_AddItemToArray(parent, value(depth - 1));
        else if (!cJSON_HasObjectItem(parent, key)) cJSON_AddItemToObject(parent, key, value(depth - 1));
    }
    return parent;
}

static void work(int size) {
    while (size--) {
        cJSON *tree = value(6);
        char *text = cJSON_Print(tree);
        cJSON *parsed = cJSON_Parse(text);
        REQUIRE(parsed && cJSON_Compare(tree, parsed, 1));
        cJSON_Minify(text);
        mix_bytes(text, strlen(text));
        cJSON_Delete(tree), cJSON_Delete(parsed), free(text);
    }
}
