// The ways to write $N as a sum of whole numbers.
PUSH $N   PUSH $N   CALL 2 ways   CRET   PRINT   HALT

ways:   // local 0 is the sum, and local 1 the largest part
    LD 0   JZ spent
    LD 1   JZ none
    LD 1   LD 0   LD 1   SUB   CALL 2 ways   CRET
    LD 1   PUSH 1   SUB   LD 0   CALL 2 ways   CRET
    ADD   RET
spent:
    LD 0   PUSH 1   ADD   JZ none
    PUSH 1   RET
none:
    PUSH 0   RET
