# The sum of the whole square roots of all numbers up to 40 times the square of $N, by Newton's method.
    local total
    local n
    push_u8 0
    push_u8 $N
    dup
    mul
    push_u8 40
    mul
next:
    dup
    push_u8 1
    call root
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

root:           # x -- root
    local
    local x
    local guess
    dup
better:
    load_l x
    load_l guess
    div
    load_l guess
    add
    push_u8 2
    div
    dup
    load_l guess
    sub
    ifge done
    store_l guess
    goto better
done:
    pop
    store_l x
    ret
