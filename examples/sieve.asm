; Arrays: the sieve of Eratosthenes, with a byte for each number.
;
; expect: 1229 primes, the largest 9973

.const LIMIT = 10_000
.data crossed: i8[LIMIT]

.func main
    .local n, found, largest
    push 2
    local.set n
next:
    push crossed
    local.get n
    add
    load8_u
    jnz skip
    local.get n
    local.tee largest
    call cross_multiples
    local.get found
    push 1
    add
    local.set found
skip:
    local.get n
    push 1
    add
    local.tee n
    push LIMIT
    lt
    jnz next
    local.get found
    write
    write.text " primes, the largest "
    local.get largest
    print

.func cross_multiples(prime)
    .local multiple
    local.get prime
    dup
    mul
    local.set multiple
next:
    local.get multiple
    push LIMIT
    ge
    jnz done
    push crossed
    local.get multiple
    add
    push 1
    store8
    local.get multiple
    local.get prime
    add
    local.set multiple
    jump next
done:
