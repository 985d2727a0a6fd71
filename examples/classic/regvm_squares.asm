# regvm: the sum of the squares from 1 to 1500. A target is the index of an instruction.
# expect: Register A: 1126125250

MOV B 1500      # 0
MOV C B         # 1
MUL C B         # 2
ADD A C         # 3
SUB B 1         # 4
JZ 7            # 5
JMP 1           # 6
PRINT A         # 7
