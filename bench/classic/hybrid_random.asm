# How many of $N Lehmer random numbers are below 2 to the power 30.
    push $N
    store 0
    push 1
    store 1
    push 0
.next
    call .random
    push 1073741824
    lt
    add
    load 0
    push 1
    sub
    store 0
    load 0
    jumpif .next
    print
    halt

.random
    load 1
    push 48271
    mul
    push 2147483647
    mod
    store 1
    load 1
    return
