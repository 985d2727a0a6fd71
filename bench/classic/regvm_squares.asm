# A hash of $N countdowns from 1000. It squares at each step, so no formula can replace the loop.
MOV C $N
MOV B 1000          # 1
MOV D A             # 2
MUL D A
ADD A D
ADD A B
ADD A C
SUB B 1
JZ 10
JMP 2
SUB C 1             # 10
JZ 13
JMP 1
PRINT A             # 13
