-- The kernels for LuaJIT, on FFI arrays. Scalars are plain numbers, which LuaJIT narrows as it sees
-- fit: every value here is exact in a double, and boxed 64-bit integers would only slow it down.
local ffi, bit = require("ffi"), require("bit")
local band, bxor, rshift, sqrt = bit.band, bit.bxor, bit.rshift, math.sqrt
local kernels = {}

function kernels.primes(limit)
  local count = 0
  for n = 2, limit - 1 do
    local prime, d = 1, 2
    while d * d <= n do
      if n % d == 0 then prime = 0 break end
      d = d + 1
    end
    count = count + prime
  end
  return count
end

local function fib(n)
  if n < 2 then return n end
  return fib(n - 1) + fib(n - 2)
end
kernels.fib = fib

local function ackermann(m, n)
  if m == 0 then return n + 1 end
  if n == 0 then return ackermann(m - 1, 1) end
  return ackermann(m - 1, ackermann(m, n - 1))
end
kernels.ackermann = ackermann

function kernels.collatz(limit)
  local steps = 0
  for start = 1, limit - 1 do
    local x = start
    while x ~= 1 do
      if band(x, 1) == 1 then x = 3 * x + 1 else x = x / 2 end
      steps = steps + 1
    end
  end
  return steps
end

function kernels.sieve(n, rounds)
  local composite, count = ffi.new("uint8_t[?]", n), 0
  for _ = 1, rounds do
    ffi.fill(composite, n)
    for i = 2, n - 1 do
      if composite[i] == 0 then
        count = count + 1
        for j = i * i, n - 1, i do composite[j] = 1 end
      end
    end
  end
  return count
end

local function sum(xs, n)
  local total = 0
  for i = 0, n - 1 do total = total + xs[i] end
  return total
end

function kernels.matmul(n)
  local matrix = ffi.typeof("double[?]")
  local a, b, c = matrix(n * n), matrix(n * n), matrix(n * n)
  for i = 0, n * n - 1 do a[i], b[i] = band(i, 7) * 0.1, band(i, 15) * 0.3 end
  for i = 0, n - 1 do
    for k = 0, n - 1 do
      local factor = a[i * n + k]
      for j = 0, n - 1 do c[i * n + j] = c[i * n + j] + factor * b[k * n + j] end
    end
  end
  return sum(c, n * n)
end

function kernels.axpy(n, rounds, xs_address, ys_address)
  local xs, ys = ffi.cast("double *", xs_address), ffi.cast("double *", ys_address)
  for i = 0, n - 1 do xs[i], ys[i] = i * 0.5, 1 end
  for r = 0, rounds - 1 do
    local factor = r * 0.001
    for i = 0, n - 1 do ys[i] = ys[i] + factor * xs[i] end
  end
  return sum(ys, n)
end

ffi.cdef("typedef struct { double x, y, z, vx, vy, vz, mass; } body;")

function kernels.nbody(n, steps)
  local bodies = ffi.new("body[?]", n)
  bodies[0].mass = 1
  for i = 1, n - 1 do
    local p = bodies[i]
    p.x, p.y, p.z, p.vy, p.mass = i * 3, i * 0.2, i * 0.1, 1 / sqrt(i * 3), 0.0001
  end
  for _ = 1, steps do
    for i = 0, n - 1 do
      for j = i + 1, n - 1 do
        local p, q = bodies[i], bodies[j]
        local dx, dy, dz = p.x - q.x, p.y - q.y, p.z - q.z
        local square = dx * dx + dy * dy + dz * dz
        local pull = 0.01 / (square * sqrt(square))
        local on_p, on_q = q.mass * pull, p.mass * pull
        p.vx, p.vy, p.vz = p.vx - dx * on_p, p.vy - dy * on_p, p.vz - dz * on_p
        q.vx, q.vy, q.vz = q.vx + dx * on_q, q.vy + dy * on_q, q.vz + dz * on_q
      end
    end
    for i = 0, n - 1 do
      local p = bodies[i]
      p.x, p.y, p.z = p.x + 0.01 * p.vx, p.y + 0.01 * p.vy, p.z + 0.01 * p.vz
    end
  end
  return bodies[n - 1].x
end

function kernels.mandelbrot(size, limit)
  local total, pixel = 0, 2.5 / size
  for row = 0, size - 1 do
    for column = 0, size - 1 do
      local cx, cy, x, y = column * pixel - 2, row * pixel - 1.25, 0, 0
      for _ = 1, limit do
        if x * x + y * y > 4 then break end
        x, y = x * x - y * y + cx, 2 * x * y + cy
        total = total + 1
      end
    end
  end
  return total
end

function kernels.fannkuch(n, rounds)
  local array = ffi.typeof("int32_t[?]")
  local order, pile, swaps, flips = array(n), array(n), array(n), 0
  for _ = 1, rounds do
    for i = 0, n - 1 do order[i], swaps[i] = i, 0 end
    while true do
      for i = 0, n - 1 do pile[i] = order[i] end
      while pile[0] ~= 0 do
        local low, high = 0, pile[0]
        while low < high do
          pile[low], pile[high] = pile[high], pile[low]
          low, high = low + 1, high - 1
        end
        flips = flips + 1
      end
      local level = 1
      while level < n and swaps[level] >= level do
        swaps[level] = 0
        level = level + 1
      end
      if level == n then break end
      local other = band(level, 1) == 1 and swaps[level] or 0
      order[other], order[level] = order[level], order[other]
      swaps[level] = swaps[level] + 1
    end
  end
  return flips
end

local function sort(xs, low, high)
  if low >= high then return end
  local pivot, i, j = xs[rshift(low + high, 1)], low, high
  while i <= j do
    while xs[i] < pivot do i = i + 1 end
    while xs[j] > pivot do j = j - 1 end
    if i <= j then
      xs[i], xs[j] = xs[j], xs[i]
      i, j = i + 1, j - 1
    end
  end
  sort(xs, low, j)
  return sort(xs, i, high)
end

function kernels.quicksort(n, rounds)
  local xs, seed, check = ffi.new("int32_t[?]", n), 1, 0
  for _ = 1, rounds do
    for i = 0, n - 1 do
      seed = seed * 48271 % 2147483647
      xs[i] = seed
    end
    sort(xs, 0, n - 1)
    for i = 0, n - 1 do check = check + bxor(xs[i], i) end
  end
  return check
end

function kernels.crc32(n, rounds)
  local entries, data, crc = ffi.new("int32_t[256]"), ffi.new("uint8_t[?]", n), -1
  for i = 0, 255 do
    local entry = i
    for _ = 1, 8 do entry = bxor(rshift(entry, 1), band(entry, 1) == 1 and 0xEDB88320 or 0) end
    entries[i] = entry
  end
  for i = 0, n - 1 do data[i] = band(i * 7, 255) end
  for _ = 1, rounds do
    for i = 0, n - 1 do crc = bxor(entries[band(bxor(crc, data[i]), 255)], rshift(crc, 8)) end
  end
  return bit.bnot(crc) % 2 ^ 32
end

-- Lua has no jump table. A chain of tests suits its tracing better than a table of closures.
function kernels.interpreter(n)
  local PUSH, LOAD, STORE, ADD, SUB, MUL, AND, JNZ, HALT = 0, 1, 2, 3, 4, 5, 6, 7, 8
  local guest = ffi.new("int32_t[25]", {
    LOAD, 1, PUSH, 31, MUL, LOAD, 0, ADD, PUSH, 0xFFFF, AND, STORE, 1,
    LOAD, 0, PUSH, 1, SUB, STORE, 0, LOAD, 0, JNZ, 0, HALT,
  })
  local stack, variables, pc, sp = ffi.new("double[256]"), ffi.new("double[256]", {n, 0}), 0, 0
  while true do
    local op = guest[pc]
    pc = pc + 1
    if op == 0 then stack[sp], sp, pc = guest[pc], sp + 1, pc + 1
    elseif op == 1 then stack[sp], sp, pc = variables[guest[pc]], sp + 1, pc + 1
    elseif op == 2 then variables[guest[pc]], sp, pc = stack[sp - 1], sp - 1, pc + 1
    elseif op == 3 then stack[sp - 2], sp = stack[sp - 2] + stack[sp - 1], sp - 1
    elseif op == 4 then stack[sp - 2], sp = stack[sp - 2] - stack[sp - 1], sp - 1
    elseif op == 5 then stack[sp - 2], sp = stack[sp - 2] * stack[sp - 1], sp - 1
    elseif op == 6 then stack[sp - 2], sp = band(stack[sp - 2], stack[sp - 1]), sp - 1
    elseif op == 7 then pc, sp = stack[sp - 1] ~= 0 and guest[pc] or pc + 1, sp - 1
    else return variables[1] end
  end
end

return kernels
