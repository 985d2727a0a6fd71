# The Collatz steps of all numbers up to 10 times the square of $N.
    local total
    local start
    push_u8 0
    push_u8 $N
    dup
    mul
    push_u8 10
    mul
next:
    dup
    push_u8 1
    call steps
    load_l total
    add
    store_l total
    push_u8 1
    sub
    dup
    ifgt next
    pop
    out
    fin

steps:          # x -- steps
    local
    local x
    push_u8 0
step:
    load_l x
    push_u8 1
    sub
    ifeq done
    push_u8 1
    add
    load_l x
    push_u8 2
    mod
    ifeq even
    load_l x
    push_u8 3
    mul
    push_u8 1
    add
    store_l x
    goto step
even:
    load_l x
    push_u8 2
    div
    store_l x
    goto step
done:
    store_l x
    ret
