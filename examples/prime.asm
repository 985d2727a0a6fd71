; Count the primes below a limit by trial division.
;
;   jitvm run examples/prime.asm          a few seconds
;   jitvm run --jit examples/prime.asm    the same instructions, as native code
;
; expect: 4203 primes below 40000

.const LIMIT = 40_000

.func main
    push LIMIT
    call count_primes
    write
    write.text " primes below "
    push LIMIT
    print

.func count_primes(limit: i32) -> i32 export
    .local n: i32, found: i32
    push 2
    local.set n
next:
    local.get n
    local.get limit
    i32.lt
    jz done
    local.get found
    local.get n
    call is_prime
    i32.add
    local.set found
    local.get n
    push 1
    i32.add
    local.set n
    jump next
done:
    local.get found

; 1 if nothing from 2 up to the square root of n divides it, else 0.
.func is_prime(n: i32) -> i32
    .local divisor: i32
    push 2
    local.set divisor
try:
    local.get divisor
    dup
    i32.mul
    local.get n
    i32.gt
    jnz prime
    local.get n
    local.get divisor
    i32.rem
    jz composite
    local.get divisor
    push 1
    i32.add
    local.set divisor
    jump try
prime:
    push 1
    ret
composite:
    push 0
    ret
