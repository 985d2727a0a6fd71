; The function that CPython calls for an export: arguments in, a run of native code, results out.
; It does only the usual case. For any other it has changed nothing, and calls Python's way instead.
;
; One function serves every export, and reads what differs from a %call, which `entry.py` lays out.
; The shorthands are those of `runtime.ll`.

%Buffer = type {ptr, ptr, i64, i64, i32, i32, ptr, ptr, ptr, ptr, ptr}  ; Py_buffer

declare ptr @PyBytes_AsString(ptr)
declare ptr @PyTuple_GetItem(ptr, i64)
declare i32 @PyTuple_SetItem(ptr, i64, ptr)
declare ptr @PyTuple_New(i64)
declare i64 @PyLong_AsLongLong(ptr)
declare ptr @PyLong_FromLongLong(i64)
declare double @PyFloat_AsDouble(ptr)
declare ptr @PyFloat_FromDouble(double)
declare i32 @PyObject_GetBuffer(ptr, ptr, i32)
declare i32 @PyBuffer_IsContiguous(ptr, i8)
declare void @PyBuffer_Release(ptr)
declare ptr @PyObject_CallNoArgs(ptr)
declare ptr @PyObject_Vectorcall(ptr, ptr, i64, ptr)
declare ptr @PyErr_Occurred()
declare i32 @PyErr_ExceptionMatches(ptr)
declare void @PyErr_Clear()
declare void @PyErr_Fetch(ptr, ptr, ptr)
declare void @PyErr_NormalizeException(ptr, ptr, ptr)
declare i32 @PyException_SetTraceback(ptr, ptr)
declare ptr @PyThreadState_Get()
declare i64 @PyThreadState_GetID(ptr)
declare void @Py_IncRef(ptr)
declare void @Py_DecRef(ptr)
declare i64 @jitvm_begin(ptr)
declare i64 @jitvm_invoke(ptr, i64, i64, i64)
declare void @jitvm_interpret()
declare void @jitvm_push_frame(ptr, i64, ptr, i64)
declare void @jitvm_finish(ptr, i64)
declare i64 @jitvm_now()

; METH_FASTCALL. %self is a tuple: the bytes of the %call, then the objects that Python lends a hand with.
define ptr @jitvm_entry(ptr %self, ptr %arguments, i64 %count) nounwind {
start:
  %bytes = call ptr @PyTuple_GetItem(ptr %self, i64 0)
  %call = call ptr @PyBytes_AsString(ptr %bytes)
  %wanted = cell %call, $PARAMETER_COUNT
  %right_count = icmp eq i64 %count, %wanted
  %usual_floats = call i1 @has_default_float_mode()
  %usual = and i1 %right_count, %usual_floats
  br i1 %usual, label %prepare, label %fall_back
prepare:
  %arity = cell %call, $ARITY
  %array_count = sub i64 %count, %arity
  %cells = alloca i64, i64 %arity
  %buffers = alloca %Buffer, i64 %array_count
  br label %next
next:
  ; Converting may run Python, so the VM is not looked at until all of it is done.
  %numbers = phi i64 [0, %prepare], [%more_numbers, %number], [%numbers, %array]
  %held = phi i64 [0, %prepare], [%held, %number], [%more_held, %array]
  %position = add i64 %numbers, %held
  %converted = icmp eq i64 %position, %count
  br i1 %converted, label %claim, label %convert
convert:
  %argument_ptr = getelementptr ptr, ptr %arguments, i64 %position
  %argument = load ptr, ptr %argument_ptr
  %rows = getelementptr i64, ptr %call, i64 $ROWS
  %row = getelementptr [$ROW x i64], ptr %rows, i64 %position
  %kind = cell %row, $KIND
  %is_array = icmp eq i64 %kind, $ARRAY
  br i1 %is_array, label %array, label %number
number:
  %cell = getelementptr i64, ptr %cells, i64 %numbers
  %fits = call i1 @to_cell(ptr %argument, i64 %kind, ptr %cell)
  %more_numbers = add i64 %numbers, 1
  br i1 %fits, label %next, label %decline
array:
  %buffer = getelementptr %Buffer, ptr %buffers, i64 %held
  %taken = call i1 @take_buffer(ptr %call, ptr %row, ptr %argument, ptr %buffer)
  %more_held = add i64 %held, 1
  br i1 %taken, label %next, label %decline
claim:
  %claimed = call i1 @claim(ptr %self, ptr %call)
  br i1 %claimed, label %run, label %decline
run:
  call void @lend(ptr %call, ptr %buffers, i64 %held)
  %result = call ptr @run(ptr %self, ptr %call, ptr %cells, ptr %arguments, i64 %count)
  call void @leave(ptr %call, i64 %held)
  call void @release(ptr %buffers, i64 %held)
  ret ptr %result
decline:
  call void @release(ptr %buffers, i64 %held)
  %error = call ptr @PyErr_Occurred()
  %raised = icmp ne ptr %error, null
  br i1 %raised, label %judge, label %fall_back
judge:
  ; Python words a complaint about an argument better. Any other error, such as Ctrl-C, is the caller's.
  %complaints = call ptr @PyTuple_GetItem(ptr %self, i64 $COMPLAINTS)
  %matches = call i32 @PyErr_ExceptionMatches(ptr %complaints)
  %is_complaint = icmp ne i32 %matches, 0
  br i1 %is_complaint, label %forget, label %raise
forget:
  call void @PyErr_Clear()
  br label %fall_back
fall_back:
  %in_python = call ptr @PyTuple_GetItem(ptr %self, i64 $IN_PYTHON)
  %answer = call ptr @PyObject_Vectorcall(ptr %in_python, ptr %arguments, i64 %count, ptr null)
  ret ptr %answer
raise:
  ret ptr null
}

; Rounding to nearest, with no flushing to zero. Only sums are tried: a subnormal product takes 40 ns on Intel.
define internal i1 @has_default_float_mode() nounwind alwaysinline {
  %place = alloca double
  store volatile double 0x0000000000000001, ptr %place
  %tiniest = load volatile double, ptr %place
  %twice = fadd double %tiniest, %tiniest
  store volatile double %twice, ptr %place
  %bits = load volatile i64, ptr %place
  %kept = icmp ne i64 %bits, 0
  store volatile double 0x3C30000000000000, ptr %place  ; 2**-60
  %little = load volatile double, ptr %place
  %above = fadd double 1.0, %little
  %below = fsub double 1.0, %little
  %nearest = fcmp oeq double %above, %below
  %default = and i1 %kept, %nearest
  ret i1 %default
}

define internal i1 @to_cell(ptr %number, i64 %kind, ptr %cell) nounwind alwaysinline {
start:
  %is_float = icmp uge i64 %kind, $F64
  br i1 %is_float, label %float, label %integer
integer:
  %whole = call i64 @PyLong_AsLongLong(ptr %number)
  store i64 %whole, ptr %cell
  %low = trunc i64 %whole to i32
  %extended = sext i32 %low to i64
  %is_small = icmp eq i64 %extended, %whole
  %is_wide = icmp eq i64 %kind, $I64
  %fits = or i1 %is_small, %is_wide
  %minus_one = icmp eq i64 %whole, -1
  br i1 %minus_one, label %ask, label %answer
answer:
  ret i1 %fits
float:
  %double = call double @PyFloat_AsDouble(ptr %number)
  %double_bits = bitcast double %double to i64
  %single = fptrunc double %double to float
  %single_bits = bitcast float %single to i32
  %is_nan = fcmp uno double %double, %double
  %canonical = select i1 %is_nan, i32 $CANONICAL_NAN_32, i32 %single_bits
  %single_cell = sext i32 %canonical to i64
  %is_double = icmp eq i64 %kind, $F64
  %bits = select i1 %is_double, i64 %double_bits, i64 %single_cell
  store i64 %bits, ptr %cell
  %doubtful = fcmp oeq double %double, -1.0
  br i1 %doubtful, label %ask, label %done
ask:
  %error = call ptr @PyErr_Occurred()
  %fine = icmp eq ptr %error, null
  ret i1 %fine
done:
  ret i1 true
}

define internal ptr @from_cell(i64 %cell, i64 %kind) nounwind alwaysinline {
start:
  %low = trunc i64 %cell to i32
  %is_float = icmp uge i64 %kind, $F64
  br i1 %is_float, label %float, label %integer
integer:
  %extended = sext i32 %low to i64
  %is_wide = icmp eq i64 %kind, $I64
  %whole = select i1 %is_wide, i64 %cell, i64 %extended
  %int = call ptr @PyLong_FromLongLong(i64 %whole)
  ret ptr %int
float:
  %double = bitcast i64 %cell to double
  %is_double = icmp eq i64 %kind, $F64
  %single = bitcast i32 %low to float
  %widened = fpext float %single to double
  %value = select i1 %is_double, double %double, double %widened
  %object = call ptr @PyFloat_FromDouble(double %value)
  ret ptr %object
}

; Hold an argument's buffer, if it is what the parameter in %row takes.
define internal i1 @take_buffer(ptr %call, ptr %row, ptr %argument, ptr %buffer) nounwind alwaysinline {
start:
  %status = call i32 @PyObject_GetBuffer(ptr %argument, ptr %buffer, i32 $BUFFER_FLAGS)
  %given = icmp eq i32 %status, 0
  br i1 %given, label %shape, label %refuse
shape:
  %view = load %Buffer, ptr %buffer
  %item_size = extractvalue %Buffer %view, 3
  %dimensions = extractvalue %Buffer %view, 5
  %format = extractvalue %Buffer %view, 6
  %wanted_size = cell %row, $ITEM_SIZE
  %right_size = icmp eq i64 %item_size, %wanted_size
  %is_array = icmp sgt i32 %dimensions, 0
  %has_format = icmp ne ptr %format, null
  %in_order = call i32 @PyBuffer_IsContiguous(ptr %buffer, i8 67)  ; 'C'
  %contiguous = icmp ne i32 %in_order, 0
  %sized = and i1 %right_size, %is_array
  %described = and i1 %has_format, %contiguous
  %shaped = and i1 %sized, %described
  br i1 %shaped, label %byte_order, label %give_back
byte_order:
  %first = load i8, ptr %format
  switch i8 %first, label %code [i8 60, label %skip  i8 61, label %skip  i8 64, label %skip]  ; < = @
skip:
  %second = getelementptr i8, ptr %format, i64 1
  br label %code
code:
  %code_ptr = phi ptr [%format, %byte_order], [%second, %skip]
  %letter = load i8, ptr %code_ptr
  %offset = sub i8 %letter, 64
  %is_letter = icmp ult i8 %offset, 64
  br i1 %is_letter, label %kind, label %give_back
kind:
  %codes = cell %row, $CODES
  %place = zext i8 %offset to i64
  %shifted = lshr i64 %codes, %place
  %listed = trunc i64 %shifted to i1
  %end_ptr = getelementptr i8, ptr %code_ptr, i64 1
  %end = load i8, ptr %end_ptr
  %alone = icmp eq i8 %end, 0
  %typed = and i1 %listed, %alone
  %address = extractvalue %Buffer %view, 0
  %length = extractvalue %Buffer %view, 2
  %foreign = call i1 @is_foreign(ptr %call, ptr %address, i64 %length)
  %fits = and i1 %typed, %foreign
  br i1 %fits, label %keep, label %give_back
keep:
  ret i1 true
give_back:
  call void @PyBuffer_Release(ptr %buffer)
  br label %refuse
refuse:
  ret i1 false
}

; Whether some bytes lie outside the program's own memories.
define internal i1 @is_foreign(ptr %call, ptr %bytes, i64 %length) nounwind alwaysinline {
start:
  %low = ptrtoint ptr %bytes to i64
  %high = add i64 %low, %length
  %first = cell %call, $OWN_RANGES
  %last = cell %call, $CALL_SIZE
  br label %next
next:
  %at = phi i64 [%first, %start], [%following, %compare]
  %done = icmp eq i64 %at, %last
  br i1 %done, label %outside, label %compare
compare:
  %range = getelementptr i64, ptr %call, i64 %at
  %own_low = cell %range, $LOW
  %own_high = cell %range, $HIGH
  %before = icmp ule i64 %high, %own_low
  %after = icmp uge i64 %low, %own_high
  %apart = or i1 %before, %after
  %following = add i64 %at, 2
  br i1 %apart, label %next, label %inside
outside:
  ret i1 true
inside:
  ret i1 false
}

define internal void @release(ptr %buffers, i64 %count) nounwind alwaysinline {
start:
  br label %next
next:
  %n = phi i64 [0, %start], [%following, %one]
  %done = icmp eq i64 %n, %count
  br i1 %done, label %end, label %one
one:
  %buffer = getelementptr %Buffer, ptr %buffers, i64 %n
  call void @PyBuffer_Release(ptr %buffer)
  %following = add i64 %n, 1
  br label %next
end:
  ret void
}

; Take the VM for this thread, if it is idle. The GIL makes the test and the taking one step.
define internal i1 @claim(ptr %self, ptr %call) nounwind alwaysinline {
start:
  %gate_address = cell %call, $GATE
  %gate = inttoptr i64 %gate_address to ptr
  %thread_state = call ptr @PyThreadState_Get()
  %thread = call i64 @PyThreadState_GetID(ptr %thread_state)
  %known_thread = cell %gate, $LAST_THREAD
  %known = icmp eq i64 %thread, %known_thread
  br i1 %known, label %try, label %ask
ask:
  %finder = call ptr @PyTuple_GetItem(ptr %self, i64 $FIND_STACK_END)
  %found = call ptr @PyObject_CallNoArgs(ptr %finder)
  %failed = icmp eq ptr %found, null
  br i1 %failed, label %refuse, label %remember
remember:
  %new_end = call i64 @PyLong_AsLongLong(ptr %found)
  call void @Py_DecRef(ptr %found)
  put %gate, $LAST_THREAD, %thread
  put %gate, $LAST_STACK_END, %new_end
  br label %try
try:
  %mode = cell %gate, $MODE
  %locked = cell %gate, $LOCKED
  %caller = cell %gate, $CALLER
  %in_use = or i64 %locked, %caller
  %busy = or i64 %in_use, %mode
  %idle = icmp eq i64 %busy, 0
  br i1 %idle, label %take, label %refuse
take:
  %stack_end = cell %gate, $LAST_STACK_END
  put %gate, $CALLER, %stack_end
  put %gate, $MODE, $RUNNING
  %state = call ptr @state_of(ptr %call)
  set C_STACK_END, %stack_end
  ret i1 true
refuse:
  ret i1 false
}

; Give the VM up. A stopped call stays as Python left it, with loans of its own.
define internal void @leave(ptr %call, i64 %array_count) nounwind alwaysinline {
start:
  %gate_address = cell %call, $GATE
  %gate = inttoptr i64 %gate_address to ptr
  put %gate, $CALLER, 0
  %mode = cell %gate, $MODE
  %stopped = icmp eq i64 %mode, $SUSPENDED
  br i1 %stopped, label %end, label %idle
idle:
  put %gate, $MODE, $IDLE
  br label %next
next:
  %n = phi i64 [0, %idle], [%following, %one]
  %done = icmp eq i64 %n, %array_count
  br i1 %done, label %end, label %one
one:
  %slot = call ptr @slot(ptr %call, i64 %n)
  put %slot, $READABLE, 0
  put %slot, $WRITABLE, 0
  %following = add i64 %n, 1
  br label %next
end:
  ret void
}

define internal void @lend(ptr %call, ptr %buffers, i64 %count) nounwind alwaysinline {
start:
  br label %next
next:
  %n = phi i64 [0, %start], [%following, %one]
  %done = icmp eq i64 %n, %count
  br i1 %done, label %end, label %one
one:
  %buffer = getelementptr %Buffer, ptr %buffers, i64 %n
  %view = load %Buffer, ptr %buffer
  %bytes = extractvalue %Buffer %view, 0
  %length = extractvalue %Buffer %view, 2
  %read_only = extractvalue %Buffer %view, 4
  %address = ptrtoint ptr %bytes to i64
  %may_write = icmp eq i32 %read_only, 0
  %writable = select i1 %may_write, i64 %length, i64 0
  %slot = call ptr @slot(ptr %call, i64 %n)
  put %slot, $ADDRESS, %address
  put %slot, $READABLE, %length
  put %slot, $WRITABLE, %writable
  %following = add i64 %n, 1
  br label %next
end:
  ret void
}

; The cells of the memory that the nth array is lent to.
define internal ptr @slot(ptr %call, i64 %n) nounwind alwaysinline {
  %first = cell %call, $SLOT_CELLS
  %at = add i64 %first, %n
  %cell = cell %call, %at
  %state = call ptr @state_of(ptr %call)
  %slot = getelementptr i64, ptr %state, i64 %cell
  ret ptr %slot
}

define internal ptr @state_of(ptr %call) nounwind alwaysinline {
  %address = cell %call, $STATE
  %state = inttoptr i64 %address to ptr
  ret ptr %state
}

; Run the function, and give its result. Python finishes whatever native code did not.
define internal ptr @run(ptr %self, ptr %call, ptr %cells, ptr %arguments, i64 %count) nounwind alwaysinline {
start:
  %state = call ptr @state_of(ptr %call)
  call void @allow(ptr %state, ptr %call)
  call void @start(ptr %state, ptr %call, ptr %cells)
  %result_count = cell %call, $RESULT_COUNT
  %surplus = xor i64 %.SP, %result_count
  %left_over = or i64 %.DEPTH, %surplus
  %returned = icmp eq i64 %left_over, 0
  br i1 %returned, label %look_back, label %hand_over
look_back:
  %traces = or i64 %.SERVED, %.OUTPUT_USED
  %clean = icmp eq i64 %traces, 0
  br i1 %clean, label %answer, label %check
check:
  %error = call ptr @PyErr_Occurred()
  %raised = icmp ne ptr %error, null
  br i1 %raised, label %hand_over, label %tidy
tidy:
  %tidier = call ptr @PyTuple_GetItem(ptr %self, i64 $TIDY)
  %tidied = call ptr @PyObject_CallNoArgs(ptr %tidier)
  call void @Py_DecRef(ptr %tidied)
  %failed = icmp eq ptr %tidied, null
  br i1 %failed, label %raise, label %answer
answer:
  %results = call ptr @results(ptr %self, ptr %state, ptr %call)
  ret ptr %results
hand_over:
  %outcome = call ptr @hand_over(ptr %self, ptr %arguments, i64 %count)
  ret ptr %outcome
raise:
  ret ptr null
}

; As `Machine.allow` does.
define internal void @allow(ptr %state, ptr %call) nounwind alwaysinline {
start:
  set ALERT, 0
  %fuel = cell %call, $FUEL
  %sum = call i64 @llvm.sadd.sat.i64(i64 %.COUNT, i64 %fuel)
  %stop = call i64 @llvm.smin.i64(i64 %sum, i64 $FOREVER)
  set STOP, %stop
  set FUEL_END, %stop
  %timeout = cell %call, $TIMEOUT
  %timed = icmp slt i64 %timeout, $FOREVER
  br i1 %timed, label %read_clock, label %end
read_clock:
  %now = call i64 @jitvm_now()
  %later = add i64 %now, %timeout
  br label %end
end:
  %deadline = phi i64 [$FOREVER, %start], [%later, %read_clock]
  set DEADLINE, %deadline
  set TIME_END, %deadline
  ret void
}

; Run the function for as long as native code can. A compiled one needs no frame record.
define internal void @start(ptr %state, ptr %call, ptr %cells) nounwind alwaysinline {
start:
  set SP, 0
  set FP, 0
  set DEPTH, 0
  set FLOOR, 0
  set SERVED, 0
  %function = cell %call, $FUNCTION_NUMBER
  %arity = cell %call, $ARITY
  %budget = call i64 @jitvm_begin(ptr %state)
  %row = getelementptr [$FUNCTION_ROW x i64], ptr %.FUNCTIONS, i64 %function
  %code = load atomic ptr, ptr %row acquire, align 8
  %is_compiled = icmp ne ptr %code, @jitvm_interpret
  br i1 %is_compiled, label %next, label %interpreted
next:
  %n = phi i64 [0, %start], [%following, %argument]
  %done = icmp eq i64 %n, %arity
  br i1 %done, label %compiled, label %argument
argument:
  %cell = cell %cells, %n
  %place = add i64 %n, $ARGUMENTS
  put %state, %place, %cell
  %following = add i64 %n, 1
  br label %next
compiled:
  %after_call = call i64 @jitvm_invoke(ptr %state, i64 %budget, i64 %function, i64 0)
  br label %end
interpreted:
  call void @jitvm_push_frame(ptr %state, i64 %function, ptr %cells, i64 0)
  set DEPTH, 1
  br label %end
end:
  %left = phi i64 [%after_call, %compiled], [%budget, %interpreted]
  call void @jitvm_finish(ptr %state, i64 %left)
  ret void
}

; None, a number, or a tuple.
define internal ptr @results(ptr %self, ptr %state, ptr %call) nounwind alwaysinline {
start:
  %count = cell %call, $RESULT_COUNT
  switch i64 %count, label %several [i64 0, label %none  i64 1, label %single]
none:
  %nothing = call ptr @PyTuple_GetItem(ptr %self, i64 $NONE)
  call void @Py_IncRef(ptr %nothing)
  ret ptr %nothing
single:
  %only = call ptr @result(ptr %state, ptr %call, i64 0)
  ret ptr %only
several:
  %tuple = call ptr @PyTuple_New(i64 %count)
  %no_tuple = icmp eq ptr %tuple, null
  br i1 %no_tuple, label %fail, label %next
next:
  %n = phi i64 [0, %several], [%following, %place]
  %item = call ptr @result(ptr %state, ptr %call, i64 %n)
  %no_item = icmp eq ptr %item, null
  br i1 %no_item, label %fail, label %place
place:
  call i32 @PyTuple_SetItem(ptr %tuple, i64 %n, ptr %item)
  %following = add i64 %n, 1
  %done = icmp eq i64 %following, %count
  br i1 %done, label %end, label %next
end:
  ret ptr %tuple
fail:
  call void @Py_DecRef(ptr %tuple)
  ret ptr null
}

define internal ptr @result(ptr %state, ptr %call, i64 %n) nounwind alwaysinline {
  %first = cell %call, $RESULT_KINDS
  %at = add i64 %first, %n
  %kind = cell %call, %at
  %cell = cell %.STACK, %n
  %object = call ptr @from_cell(i64 %cell, i64 %kind)
  ret ptr %object
}

; Call `take_over(error, *arguments)`, with what a host function raised, or None.
define internal ptr @hand_over(ptr %self, ptr %arguments, i64 %count) nounwind noinline {
start:
  %total = add i64 %count, 1
  %passed = alloca ptr, i64 %total
  %type_ptr = alloca ptr
  %trace_ptr = alloca ptr
  %rest = getelementptr ptr, ptr %passed, i64 1
  %bytes = mul i64 %count, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %rest, ptr %arguments, i64 %bytes, i1 false)
  call void @PyErr_Fetch(ptr %type_ptr, ptr %passed, ptr %trace_ptr)
  call void @PyErr_NormalizeException(ptr %type_ptr, ptr %passed, ptr %trace_ptr)
  %type = load ptr, ptr %type_ptr
  %error = load ptr, ptr %passed
  %trace = load ptr, ptr %trace_ptr
  %has_trace = icmp ne ptr %trace, null
  br i1 %has_trace, label %attach, label %call
attach:
  call i32 @PyException_SetTraceback(ptr %error, ptr %trace)
  br label %call
call:
  %nothing = call ptr @PyTuple_GetItem(ptr %self, i64 $NONE)
  %raised = icmp ne ptr %error, null
  %first = select i1 %raised, ptr %error, ptr %nothing
  store ptr %first, ptr %passed
  %take_over = call ptr @PyTuple_GetItem(ptr %self, i64 $TAKE_OVER)
  %outcome = call ptr @PyObject_Vectorcall(ptr %take_over, ptr %passed, i64 %total, ptr null)
  call void @Py_DecRef(ptr %type)
  call void @Py_DecRef(ptr %error)
  call void @Py_DecRef(ptr %trace)
  ret ptr %outcome
}
