; A call from Python that starts in native code. See `runtime.ll` for the shorthands.

declare ptr @PyErr_Occurred()
declare ptr @PyBytes_AsString(ptr)
declare i64 @PyLong_AsSize_t(ptr)
declare ptr @PyLong_FromLongLong(i64)

; A Python function of one argument, the end of the C stack. It starts a function as `Machine.start` would,
; with its arguments at the bottom of the stack, and returns 0 if that leaves Python nothing to do.
; It is bound to bytes that hold the state, the function, its results, the fuel and the time.
@name = private constant [5 x i8] c"call\00"
@jitvm_call = constant {ptr, ptr, i32, ptr} {ptr @name, ptr @call, i32 8, ptr null}  ; a PyMethodDef, METH_O

define internal ptr @call(ptr %bound, ptr %argument_object) nounwind {
start:
  %call = call ptr @PyBytes_AsString(ptr %bound)
  %state = load ptr, ptr %call
  %function = cell %call, 1
  %results = cell %call, 2
  %fuel = cell %call, 3
  %timeout = cell %call, 4
  %c_stack_end = call i64 @PyLong_AsSize_t(ptr %argument_object)
  set C_STACK_END, %c_stack_end
  set FP, 0
  set DEPTH, 1
  set ALERT, 0
  %stop = add i64 %.COUNT, %fuel
  set STOP, %stop
  set FUEL_END, %stop
  call void @jitvm_push_frame(ptr %state, i64 %function, ptr %.STACK, i64 0)
  %timed = icmp slt i64 %timeout, $FOREVER
  br i1 %timed, label %start_clock, label %run
start_clock:
  %now = call i64 @jitvm_now()
  %later = add i64 %now, %timeout
  br label %run
run:
  %deadline = phi i64 [%timeout, %start], [%later, %start_clock]
  set DEADLINE, %deadline
  set TIME_END, %deadline
  call void @jitvm_enter(ptr %state)
  %exception = call ptr @PyErr_Occurred()
  %raised = icmp ne ptr %exception, null
  br i1 %raised, label %raise, label %report
raise:
  ret ptr null
report:
  %surplus = xor i64 %.SP, %results
  %unfinished = or i64 %.DEPTH, %.OUTPUT_USED
  %anything = or i64 %unfinished, %surplus
  %status = call ptr @PyLong_FromLongLong(i64 %anything)
  ret ptr %status
}
