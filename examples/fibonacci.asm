; Recursion: Fibonacci numbers the slow way.
;
; expect: fib(20) = 6765

.const N = 20

.func main
    write.text "fib("
    push N
    write
    write.text ") = "
    push N
    call fib
    print

.func fib(n) -> i64 export
    local.get n
    push 2
    ge
    jnz recurse
    local.get n
    ret
recurse:
    local.get n
    push 1
    sub
    call fib
    local.get n
    push 2
    sub
    call fib
    add                     ; falling off the end returns the result
