; Floats: the area under sin from 0 to pi, by the midpoint rule.
; The integrand is passed by its function number, and sin comes from the built-in maths library.
;
; expect: 2.000001

.import sin(f64) -> f64

.const PI = 3.141592653589793
.const STEPS = 1000

.func main
    push &wave
    push 0.0
    push PI
    call integrate
    push 1e6                ; round to six places
    f64.mul
    f64.nearest
    push 1e6
    f64.div
    f64.print

.func wave(x: f64) -> f64
    local.get x
    call sin

.func integrate(f, from: f64, to: f64) -> f64
    .local step, width: f64, sum: f64
    local.get to
    local.get from
    f64.sub
    f64.push STEPS
    f64.div
    local.set width
next:
    local.get step          ; from + (step + 0.5) * width
    f64.from_i64
    push 0.5
    f64.add
    local.get width
    f64.mul
    local.get from
    f64.add
    local.get f
    call.indirect 1 -> 1
    local.get sum
    f64.add
    local.set sum
    local.get step
    push 1
    add
    local.tee step
    push STEPS
    lt
    jnz next
    local.get sum
    local.get width
    f64.mul
