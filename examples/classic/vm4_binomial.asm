// vm4: 16 choose 8, by Pascal's rule.
// expect: PRINT: 12870

    PUSH 8
    PUSH 8
    CALL 2 paths
    CRET
    PRINT
    HALT

paths:                  // the routes across a grid whose sides are locals 0 and 1
    LD 0
    JZ edge
    LD 1
    JZ edge
    LD 1
    LD 0
    PUSH 1
    SUB
    CALL 2 paths
    CRET
    LD 1
    PUSH 1
    SUB
    LD 0
    CALL 2 paths
    CRET
    ADD
    RET
edge:
    PUSH 1
    RET
