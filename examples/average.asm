; Input: the mean of some numbers. At a terminal, end them with Ctrl-D.
;
;   echo 3 4.5 12 | jitvm run examples/average.asm
;
; input: 3 4.5
; input: 12 -1.5e0
; input: 1 2 3 4 5 6 7 8
; expect: the mean of 12 numbers is 4.5

.prompt "numbers: "

.func main
    .local count, sum: f64
next:
    read.more
    jz done
    local.get sum
    f64.read
    f64.add
    local.set sum
    local.get count
    push 1
    add
    local.set count
    jump next
done:
    local.get count
    jz nothing
    write.text "the mean of "
    local.get count
    write
    write.text " numbers is "
    local.get sum
    local.get count
    f64.from_i64
    f64.div
    f64.print
    ret
nothing:
    write.text "no numbers\n"
