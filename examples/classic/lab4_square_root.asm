; lab4: reads a number, and finds its whole square root by Newton's method.
; input: 1000000007
; expect: Top of stack: 31622

    INPUT
    DUP
    STORE 0             ; the number
    JZ ZERO
    PUSH 46340          ; the largest root that a cell can have
BETTER:
    STORE 1             ; the guess
    CALL IMPROVE
    DUP
    LOAD 1
    CMP
    JNZ BETTER
    POP
    LOAD 1
    HALT
ZERO:
    PUSH 0
    HALT

IMPROVE:                ; -- (guess + number / guess) / 2
    LOAD 1
    LOAD 0
    LOAD 1
    DIV
    ADD
    PUSH 2
    DIV
    RET
