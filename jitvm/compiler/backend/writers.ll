; The rest of the runtime: adding to the program's output. See `runtime.ll` for the shorthands.

declare ptr @PyOS_double_to_string(double, i8, i32, i32, ptr)
declare void @PyMem_Free(ptr)
declare ptr @strncpy(ptr, ptr, i64)
declare i64 @strlen(ptr)

; The writers return false, with nothing written, if the interpreter must do it.
define i1 @jitvm_write(ptr %state, ptr %bytes, i64 %length) nounwind noinline {
start:
  br label %try
try:
  %end = add i64 %.OUTPUT_USED, %length
  %fits = icmp sle i64 %end, %.OUTPUT_ROOM
  br i1 %fits, label %copy, label %full
full:
  %empty = icmp eq i64 %.OUTPUT_USED, 0
  br i1 %empty, label %refuse, label %flush
flush:
  %flushed = call i1 @jitvm_serve(ptr %state, i64 $POLL_SERVICE)
  br i1 %flushed, label %try, label %refuse
copy:
  %target = getelementptr i8, ptr %.OUTPUT, i64 %.OUTPUT_USED
  call void @llvm.memcpy.p0.p0.i64(ptr %target, ptr %bytes, i64 %length, i1 false)
  set OUTPUT_USED, %end
  ret i1 true
refuse:
  ret i1 false
}

define i1 @jitvm_write_byte(ptr %state, i64 %value) nounwind {
  %text = alloca i8
  %byte = trunc i64 %value to i8
  store i8 %byte, ptr %text
  %written = call i1 @jitvm_write(ptr %state, ptr %text, i64 1)
  ret i1 %written
}

define i1 @jitvm_write_integer(ptr %state, i64 %value, i64 %newlines) nounwind {
start:
  %text = alloca [24 x i8]
  %end = getelementptr i8, ptr %text, i64 23
  store i8 10, ptr %end
  %magnitude = call i64 @llvm.abs.i64(i64 %value, i1 false)
  br label %digit
digit:
  %rest = phi i64 [%magnitude, %start], [%quotient, %digit]
  %digits = phi i64 [0, %start], [%with_digit, %digit]
  %with_digit = add i64 %digits, 1
  %quotient = udiv i64 %rest, 10
  %remainder = urem i64 %rest, 10
  %low = trunc i64 %remainder to i8
  %character = add i8 %low, 48
  %back = sub i64 0, %with_digit
  %at = getelementptr i8, ptr %end, i64 %back
  store i8 %character, ptr %at
  %more = icmp ne i64 %quotient, 0
  br i1 %more, label %digit, label %sign
sign:
  %sign_at = getelementptr i8, ptr %at, i64 -1
  store i8 45, ptr %sign_at
  %minus = ashr i64 %value, 63
  %first = getelementptr i8, ptr %at, i64 %minus
  %signed_length = sub i64 %with_digit, %minus
  %length = add i64 %signed_length, %newlines
  %written = call i1 @jitvm_write(ptr %state, ptr %first, i64 %length)
  ret i1 %written
}

; Uses the C function behind Python's repr, so that both tiers choose the same digits.
define i1 @jitvm_write_float(ptr %state, double %value, i64 %newlines) nounwind {
start:
  %text = alloca [40 x i8]
  call void @jitvm_take_gil(ptr %state)
  %repr = call ptr @PyOS_double_to_string(double %value, i8 114, i32 0, i32 2, ptr null)
  %failed = icmp eq ptr %repr, null
  br i1 %failed, label %refuse, label %copy
copy:
  call ptr @strncpy(ptr %text, ptr %repr, i64 39)
  call void @PyMem_Free(ptr %repr)
  %digits = call i64 @strlen(ptr %text)
  %end = getelementptr i8, ptr %text, i64 %digits
  store i8 10, ptr %end
  %length = add i64 %digits, %newlines
  %written = call i1 @jitvm_write(ptr %state, ptr %text, i64 %length)
  ret i1 %written
refuse:
  ret i1 false
}
