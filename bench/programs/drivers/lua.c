/* Lua runs SIZE turns of a script with objects, closures, tables, sorting and patterns. */
#include "driver.h"
#include "lauxlib.h"
#include "lualib.h"

#define SOURCE(...) #__VA_ARGS__
static const char script[] = SOURCE(
    local Point = {} Point.__index = Point
    local function point(x, y) return setmetatable({x = x, y = y}, Point) end
    Point.__add = function(a, b) return point(a.x + b.x, a.y + b.y) end
    function Point:length() return math.sqrt(self.x * self.x + self.y * self.y) end
    local function tree(depth) return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)} end
    local function count(node) return node[1] and 1 + count(node[1]) + count(node[2]) or 1 end
    local function counter(n) return function(step) n = (n * 31 + step) % 65521 return n end end
    local text, turns = ...
    local total = 0
    for turn = 1, turns do
        local seen, words = {}, {}
        for word in text:gmatch("%a+") do
            if not seen[word] then table.insert(words, word) end
            seen[word] = (seen[word] or 0) + 1
        end
        table.sort(words, function(a, b) return seen[a] > seen[b] or seen[a] == seen[b] and a < b end)
        for i, word in ipairs(words) do words[i] = ("%s=%d"):format(word:upper(), seen[word]) end
        total = total + table.concat(words, ","):gsub("E", "ee"):len() + count(tree(11))
        local at, step, composite = point(0, 0), counter(turn), {}
        for i = 1, 4000 do at = at + point(step(i) % 7, 0.5) end
        for i = 2, 20000 do
            if not composite[i] then for j = i * i, 20000, i do composite[j] = true end total = total + 1 end
        end
        total = total + math.floor(at:length())
    end
    return total
);

static void work(int size) {
    lua_State *lua = luaL_newstate();
    luaL_requiref(lua, "_G", luaopen_base, 1);
    luaL_requiref(lua, "string", luaopen_string, 1);
    luaL_requiref(lua, "table", luaopen_table, 1);
    luaL_requiref(lua, "math", luaopen_math, 1);
    char *text = prose(12000);
    REQUIRE(luaL_loadstring(lua, script) == LUA_OK);
    lua_pushlstring(lua, text, 12000);
    lua_pushinteger(lua, size);
    lua_call(lua, 2, 1);
    mix(lua_tointeger(lua, -1));
    lua_close(lua);
    free(text);
}
