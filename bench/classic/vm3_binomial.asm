# The ways to choose 14 of $N, by Pascal's rule.
CHOOSE:
    LDARG 0
    ST 0
    LDARG 1
    DUP
    ST 1
    JPZ :ONE
    LD 0
    LD 1
    EQ
    JPNZ :ONE
    LD 0
    DEC
    STARG 0
    LD 1
    DEC
    STARG 1
    CALL :CHOOSE
    LD 0
    DEC
    STARG 0
    LD 1
    STARG 1
    CALL :CHOOSE
    ADD
    RET
ONE:
    SET 1
    RET

START:
    SET $N
    STARG 0
    SET 14
    STARG 1
    CALL :CHOOSE
    PRINT
    HALT
