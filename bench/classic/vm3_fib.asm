# Fibonacci number $N, by recursion.
FIB:
    LDARG 0
    DUP
    ST 0
    SET 2
    LT
    JPZ :LARGE
    LD 0
    RET
LARGE:
    LD 0
    DEC
    STARG 0
    CALL :FIB
    LD 0
    SET 2
    SUB
    STARG 0
    CALL :FIB
    ADD
    RET

START:
    SET $N
    STARG 0
    CALL :FIB
    PRINT
    HALT
