-- The programs of the .cies files, as one would write them for Lua 5.4 and LuaJIT.
local programs = {}

function programs.arithmetic(n)
  local state, sum = 1, 0
  for i = 1, n do
    state = (state * 1021 + 17) % 1048573
    sum = sum + (state - i) / (i + 0.5)
  end
  return sum
end

local function fib(n)
  if n < 2 then return n end
  return fib(n - 1) + fib(n - 2)
end
programs.calls = fib

local function accumulator(total)
  return function(amount) total = total + amount; return total end
end

function programs.closures(n)
  local sum = 0
  for i = 0, n - 1 do
    local add = accumulator(i)
    add(1)
    add(2)
    sum = sum + add(3)
  end
  return sum
end

function programs.lists(n)
  local sum = 0
  for round = 0, n - 1 do
    local items = {}
    for i = 0, 9999 do items[#items + 1] = i + round end
    for i = 0, 9999 do
      local j = i * 7919 % 10000 + 1
      items[i + 1], items[j] = items[j], items[i + 1]
    end
    local weight = 0
    for i = 1, #items do
      weight = 1 - weight
      sum = sum + items[i] * weight
    end
  end
  return sum
end

function programs.maps(n)
  local words = {}
  for i = 0, 999 do words[i + 1] = "word" .. i end
  local sum = 0
  for _ = 1, n do
    local squares, counts = {}, {}
    for i = 1, #words do counts[words[i]] = 0 end
    for i = 0, 9999 do squares[i * 7919 % 100003] = i * i end
    for i = 0, 9999 do
      sum = sum + squares[i * 7919 % 100003] % 7
      local word = words[i * 31 % 1000 + 1]
      counts[word] = counts[word] + 1
    end
    sum = sum + counts.word7
  end
  return sum
end

local Square, Box = {}, {}
Square.__index, Box.__index = Square, Box
function Square.new(side) return setmetatable({ side = side }, Square) end
function Square:area() return self.side * self.side end
function Square:grow() self.side = self.side % 9 + 1 end
function Box.new(width, height) return setmetatable({ width = width, height = height }, Box) end
function Box:area() return self.width * self.height end
function Box:grow() self.width = self.width % 7 + 1 end

function programs.methods(n)
  local shapes = { Square.new(1), Box.new(2, 3), Box.new(4, 5), Square.new(6) }
  local sum = 0
  for _ = 1, n do
    for i = 1, #shapes do
      local shape = shapes[i]
      shape:grow()
      sum = sum + shape:area()
    end
  end
  return sum
end

function programs.strings(n)
  local sum = 0
  for round = 0, n - 1 do
    local line = ""
    for i = 0, 99 do line = line .. "item " .. (i + round) .. ", " end
    sum = sum + #line + line:upper():find("ITEM " .. (round + 50) .. ",", 1, true) - 1
  end
  return sum
end

local function build(depth)
  if depth > 0 then return { left = build(depth - 1), right = build(depth - 1) } end
  return {}
end

local function count(tree)
  if not tree.left then return 1 end
  return 1 + count(tree.left) + count(tree.right)
end

function programs.trees(n)
  local kept, sum = build(n), 0
  for depth = 4, n, 4 do
    for _ = 1, 16 * 2 ^ (n - depth) do sum = sum + count(build(depth)) end
  end
  return sum + count(kept)
end

return programs
