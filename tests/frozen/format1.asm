; The source of format1.jvb. That file was written by the first release and must never be written again.
.prompt "n: "
.import pow(f64, f64) -> f64
.global calls: i32 = -1, scale: f64 = 0.5
.memory text 32 max 64
.string greeting = "héllo\n"
.memory borrowed external

.func main
    push greeting + greeting.size
    push greeting
    push greeting.size
    memory.copy text, text
    push greeting
    push 2 * greeting.size
    write.memory text
    read
    push &twice
    call.indirect 1 -> 1
    dup
    switch wrong, wrong, right
wrong:
    trap "wrong way"
right:
    f64.from_i64
  + global.get scale
    call pow
    f64.print
    push -9223372036854775808
    f64.push nan:0x123

.func twice(n: i32) -> i64 export
    .local unused: f64
    global.get calls
    push 1
    i32.add
    global.set calls
    local.get n
    dup
    add
