# vm3: how many numbers below 4096 have binary digits that add up to 8?
# expect: 495

ONES:                   # the number of one bits in argument 0
    LDARG 0
    ST 0
BIT:
    LD 0
    SET 1
    AND
    LD 1
    ADD
    ST 1
    LD 0
    SET 1
    RSH
    DUP
    ST 0
    JPNZ :BIT
    LD 1
    RET

START:
    SETZ                # the count stays on the stack
NEXT:
    LOAD 0
    STARG 0
    CALL :ONES
    SET 8
    EQ
    ADD
    LOAD 0
    INC
    DUP
    STORE 0
    SET 4096
    LT
    JPNZ :NEXT
    PRINT
    HALT
