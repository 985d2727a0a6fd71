# Counts down from $N, and stirs A in one way at every third step and in another at every fifth.
MOV D $N
MOV B 3
MOV C 5
ADD A D             # 3
SUB B 1
JZ 11
SUB C 1             # 6
JZ 14
SUB D 1             # 8
JZ 17
JMP 3
MUL A 31            # 11
MOV B 3
JMP 6
SUB A B             # 14
MOV C 5
JMP 8
PRINT A             # 17
