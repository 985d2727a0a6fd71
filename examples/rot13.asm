; Strings: ROT13 in place, twice, which gives the text back.
;
; expect: Uryyb; jbeyq!
; expect: Hello; world!

.string message = "Hello; world!\n"

.func main
    call scramble_and_show
    call scramble_and_show

.func scramble_and_show
    .local at
    push message
    local.set at
next:
    local.get at
    local.get at
    load8_u
    call rot13
    store8
    local.get at
    push 1
    add
    local.tee at
    push message + message.size
    lt
    jnz next
    push message
    push message.size
    write.memory

.func rot13(c) -> i64
    .local letter
    local.get c
    push 'a' - 'A'
    or                      ; to lower case
    push 'a'
    sub
    local.tee letter
    push 26
    lt_u                    ; unsigned, so what comes before 'a' is large
    jz unchanged
    local.get c
    push 13
    push -13
    local.get letter
    push 13
    lt
    select
    add
    ret
unchanged:
    local.get c
