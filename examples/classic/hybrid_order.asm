# hybrid: the period of the decimal fraction 1/9973, as the first power of 10 that leaves 1.
# expect: 554

    push 1
    store 0             # the remainder
.digit
    load 1
    push 1
    add
    store 1             # the digits so far
    load 0
    push 10
    mul
    push 9973
    mod
    store 0
    load 0
    push 1
    neq
    jumpif .digit
    load 1
    print
    halt
