# A multiplicative hash of $N countdowns from 1000.
MOV C $N
MOV B 1000          # 1
MUL A 1103515245    # 2
ADD A B
ADD A C
SUB B 1
JZ 8
JMP 2
SUB C 1             # 8
JZ 11
JMP 1
PRINT A             # 11
