; The sum of gcd(i, 1000000) for i from 1 to $N.
    PUSH $N
    STORE 0
    PUSH 0
NEXT:
    LOAD 0
    PUSH 1000000
    CALL GCD
    ADD
    LOAD 0
    PUSH 1
    SUB
    DUP
    STORE 0
    JNZ NEXT
    HALT

GCD:            ; a b -- gcd
    DUP
    JZ DONE
    STORE 2
    STORE 1
    LOAD 2
    LOAD 1
    LOAD 1
    LOAD 2
    DIV
    LOAD 2
    MUL
    SUB
    JMP GCD
DONE:
    POP
    RET
