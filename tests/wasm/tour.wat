;; Every section and most kinds of instruction, in little room: the fuzzer's sample, and the tests' too.
(module
  (type $binary (func (param i32 i32) (result i32)))
  (import "env" "log" (func $log (param i32 f32)))
  (import "env" "base" (global $base i32))
  (table $functions (export "functions") 4 8 funcref)
  (table $handles 1 externref)
  (memory (export "memory") 1 3)
  (global $calls (export "calls") (mut i64) (i64.const -1))
  (global $copy (export "copy") i32 (global.get $base))
  (elem (table $functions) (i32.const 0) func $add $start)
  (elem $spare funcref (ref.func $divide) (ref.null func))
  (data (global.get $base) "hi")
  (data $later "later")
  (start $start)

  (func $start (global.set $calls (i64.const 100)))
  (func $add (export "add") (export "plus") (type $binary) (i32.add (local.get 0) (local.get 1)))
  (func $divide (param $a i32) (param $b i32) (result i32) (i32.div_s (local.get $a) (local.get $b)))

  (func (export "apply") (param $slot i32) (param $a i32) (param $b i32) (result i32)
    (table.init $functions $spare (i32.const 2) (i32.const 0) (i32.const 2))
    (call_indirect $functions (type $binary) (local.get $a) (local.get $b) (local.get $slot)))

  (func $sum (export "sum") (param $n i32) (result i64 f32) (local $total i64) (local $half f32)
    (loop $again
      (local.set $total (i64.add (local.get $total) (i64.extend_i32_u (local.get $n))))
      (local.set $half (f32.add (local.get $half) (f32.const 0.5)))
      (br_if $again (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
    (local.get $total) (local.get $half))

  (func (export "pick") (param i32) (result f64)
    (block $outer (result f64)
      (i64.const 9)
      (block $inner (result f64)
        (f32.const 1) (f64.const 2.5) (br_table $inner $outer (local.get 0)))
      (f64.neg) (return)))

  (func (export "grow") (param i32) (result i32)
    (if (result i32) (i32.lt_s (memory.grow (local.get 0)) (i32.const 0))
      (then (i32.const -1))
      (else
        (memory.init $later (i32.const 65536) (i32.const 0) (i32.const 5))
        (memory.copy (i32.const 65541) (global.get $base) (i32.const 2))
        (call $log (i32.const 65536) (f32.const 7))
        (i32.load8_u offset=65536 (i32.const 0)))))

  (func (export "keep") (param externref) (result externref i32)
    (drop (table.grow $handles (local.get 0) (i32.const 20)))
    (select (result externref) (table.get $handles (i32.const 20)) (ref.null extern) (i32.const 1))
    (table.size $handles)))
