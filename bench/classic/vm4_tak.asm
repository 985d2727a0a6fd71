// Takeuchi's function, of $N, 16 and 8.
PUSH 8   PUSH 16   PUSH $N   CALL 3 tak   CRET   PRINT   HALT

tak:    // locals 0, 1 and 2 are x, y and z
    LD 0   LD 1   SUB   JZ done
    LD 1   LD 0   LD 2   PUSH 1   SUB   CALL 3 tak   CRET
    LD 0   LD 2   LD 1   PUSH 1   SUB   CALL 3 tak   CRET
    LD 2   LD 1   LD 0   PUSH 1   SUB   CALL 3 tak   CRET
    CALL 3 tak   CRET   RET
done:
    LD 2   RET
