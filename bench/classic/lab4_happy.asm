; How many numbers up to $N are happy: summing the squares of their digits leads to 1, and not to 4.
    PUSH $N
    STORE 0
    PUSH 0
NEXT:
    LOAD 0
    STORE 1
AGAIN:
    CALL SQUARES
    LOAD 1
    PUSH 4
    SUB
    JZ DECIDED
    LOAD 1
    PUSH 1
    SUB
    JNZ AGAIN
    PUSH 1
    ADD
DECIDED:
    LOAD 0
    PUSH 1
    SUB
    DUP
    STORE 0
    JNZ NEXT
    HALT

SQUARES:        ; replaces variable 1
    PUSH 0
DIGIT:
    LOAD 1
    LOAD 1
    PUSH 10
    DIV
    DUP
    STORE 1
    PUSH 10
    MUL
    SUB
    DUP
    MUL
    ADD
    LOAD 1
    JNZ DIGIT
    STORE 1
    RET
