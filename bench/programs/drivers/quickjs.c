/* QuickJS runs SIZE turns of a script with classes, maps, sorting, regular expressions and JSON. */
#include "driver.h"
#include "quickjs.h"

#define SOURCE(...) #__VA_ARGS__
static const char script[] = SOURCE(
    class Body {
        constructor(n) { this.x = n % 17; this.y = n % 11; this.speed = 0; }
        pull(other) { this.speed += 1 / Math.sqrt(1 + (this.x - other.x) * (this.x - other.x) + other.y); }
    }
    function queens(row, columns, left, right) {
        if (row == 7) return 1;
        let found = 0;
        for (let bit = 1; bit < 128; bit <<= 1)
            if (!((columns | left | right) & bit))
                found += queens(row + 1, columns | bit, (left | bit) << 1, (right | bit) >> 1);
        return found;
    }
    (text, turns) => {
        let total = 0;
        for (let turn = 0; turn < turns; turn++) {
            const seen = new Map();
            for (const word of text.match(new RegExp("[a-z]+", "g"))) seen.set(word, (seen.get(word) || 0) + 1);
            const rows = [...seen].map(([word, count]) => ({word, count, tags: [word.length, turn]}));
            rows.sort((a, b) => b.count - a.count || (a.word < b.word ? -1 : 1));
            const copy = JSON.parse(JSON.stringify(rows)).filter(row => row.count > 1);
            total += copy.map(row => row.word.toUpperCase() + row.count).join().split("E").length;
            const bodies = Array.from({length: 70}, (_, n) => new Body(n + turn));
            for (const a of bodies) for (const b of bodies) a.pull(b);
            total += Math.floor(bodies.reduce((sum, body) => sum + body.speed, 0)) + queens(0, 0, 0, 0);
        }
        return total;
    }
);

static void work(int size) {
    JSRuntime *runtime = JS_NewRuntime();
    JSContext *context = JS_NewContext(runtime);
    char *text = prose(8000);
    JSValue function = JS_Eval(context, script, strlen(script), "script", JS_EVAL_TYPE_GLOBAL);
    JSValue arguments[] = {JS_NewStringLen(context, text, 8000), JS_NewInt32(context, size)};
    JSValue result = JS_Call(context, function, JS_UNDEFINED, 2, arguments);
    int32_t total;
    REQUIRE(!JS_IsException(result) && !JS_ToInt32(context, &total, result));
    mix(total);
    JS_FreeValue(context, function), JS_FreeValue(context, arguments[0]);
    JS_FreeContext(context), JS_FreeRuntime(runtime);
    free(text);
}
