# The sum, over each m from 2 to $N, of the period of the Fibonacci numbers modulo m.
    push $N
    store 0
    push 0
.modulus
    push 0
    store 1
    push 1
    store 2
.step
    push 1
    add
    load 2
    load 1
    load 2
    add
    load 0
    mod
    store 2
    store 1
    load 1
    jumpif .step
    load 2
    push 1
    neq
    jumpif .step
    load 0
    push 1
    sub
    store 0
    push 1
    load 0
    lt
    jumpif .modulus
    print
    halt
