; The native half of the tier switch, compiled once a process. It is LLVM IR with two shorthands
; that `runtime.py` expands, for the registers of `abi.py` and `interp/state.py` in %state:
;     %x = get NAME          set NAME, value
; and $NAME for their constants.

declare ptr @PyEval_SaveThread()
declare void @PyEval_RestoreThread(ptr)
declare ptr @PyObject_CallNoArgs(ptr)
declare ptr @PyErr_Occurred()
declare ptr @PyBytes_AsString(ptr)
declare i64 @PyLong_AsSize_t(ptr)
declare ptr @PyLong_FromLongLong(i64)
declare void @Py_DecRef(ptr)
declare ptr @PyOS_double_to_string(double, i8, i32, i32, ptr)
declare void @PyMem_Free(ptr)
declare ptr @strncpy(ptr, ptr, i64)
declare i64 @strlen(ptr)
declare i32 @clock_gettime(i32, ptr)

; Run regions, one after another, until one needs the interpreter or the outermost frame returns.
; Called with the GIL. If a service raised, its exception is still set when this returns.
define void @jitvm_enter(ptr %state) nounwind noinline {
start:
  call void @release_gil(ptr %state)
  ; Calls may use half of what is left of the C stack: host functions need the rest.
  %here = call ptr @llvm.stacksave()
  %top = ptrtoint ptr %here to i64
  %end = get C_STACK_END
  %free = sub i64 %top, %end
  %half = lshr i64 %free, 1
  %kept = call i64 @llvm.umax.i64(i64 %half, i64 $C_STACK_RESERVE)
  %c_limit = add i64 %end, %kept
  set C_STACK_LIMIT, %c_limit
  set LEFT, $TICK
  set ENTERED, 0
  call void @tally(ptr %state, i64 -1)
  %frames = get FRAMES
  %frames_end = get FRAMES_END
  %entries = get ENTRIES
  br label %find
find:
  %fp = get FP
  %frames_ptr = inttoptr i64 %frames to ptr
  %record = getelementptr i64, ptr %frames_ptr, i64 %fp
  %pc_ptr = getelementptr i64, ptr %record, i64 $PC
  %pc = load i64, ptr %pc_ptr
  %entries_ptr = inttoptr i64 %entries to ptr
  %entry_ptr = getelementptr i64, ptr %entries_ptr, i64 %pc
  %entry = load atomic i64, ptr %entry_ptr acquire, align 8
  %missing = icmp eq i64 %entry, 0
  br i1 %missing, label %done, label %run
run:
  set ENTERED, %entry
  set SPILL, %frames_end
  %region = inttoptr i64 %entry to ptr
  call void %region(ptr %state)
  %spill = get SPILL
  %bytes = sub i64 %frames_end, %spill
  %unwound = icmp ne i64 %bytes, 0
  br i1 %unwound, label %settle, label %next
settle:
  ; The frames of native calls were written innermost first, downward, so they are in order.
  %spill_ptr = inttoptr i64 %spill to ptr
  call void @llvm.memmove.p0.p0.i64(ptr %record, ptr %spill_ptr, i64 %bytes, i1 false)
  %added = lshr i64 %bytes, 3
  %new_fp = add i64 %fp, %added
  set FP, %new_fp
  br label %next
next:
  %exit = get EXIT
  %depth = get DEPTH
  %floor = get FLOOR
  %chains = icmp slt i64 %exit, 0
  %running = icmp sgt i64 %depth, %floor
  %checked = get CHECKED
  %unchecked = icmp eq i64 %checked, 0
  %may_go_on = and i1 %running, %unchecked
  %again = and i1 %chains, %may_go_on
  br i1 %again, label %find, label %done
done:
  call void @tally(ptr %state, i64 1)
  call void @take_gil(ptr %state)
  ret void
}

; A Python function of one argument, the end of the C stack. It starts a function as `Machine.start` would,
; with its arguments at the bottom of the stack, and returns 0 if that leaves Python nothing to do.
; It is bound to bytes that hold a %Call.
%Call = type {ptr, i64, i64, i64, i64, i64, i64, i64}
@name = private constant [5 x i8] c"call\00"
@jitvm_call = constant {ptr, ptr, i32, ptr} {ptr @name, ptr @call, i32 8, ptr null}  ; a PyMethodDef, METH_O

define internal ptr @call(ptr %bound, ptr %argument_object) nounwind {
start:
  %call = call ptr @PyBytes_AsString(ptr %bound)
  %fields = load %Call, ptr %call, align 1
  %state = extractvalue %Call %fields, 0
  %function = extractvalue %Call %fields, 1
  %entry = extractvalue %Call %fields, 2
  %size = extractvalue %Call %fields, 3
  %arity = extractvalue %Call %fields, 4
  %results = extractvalue %Call %fields, 5
  %fuel = extractvalue %Call %fields, 6
  %timeout = extractvalue %Call %fields, 7
  %c_stack_end = call i64 @PyLong_AsSize_t(ptr %argument_object)
  set C_STACK_END, %c_stack_end
  set SP, 0
  set FP, %size
  set DEPTH, 1
  set ALERT, 0
  %count = get COUNT
  %stop = add i64 %count, %fuel
  set STOP, %stop
  set FUEL_END, %stop
  set DEADLINE, %timeout
  set TIME_END, %timeout
  %frames = get FRAMES
  %frames_ptr = inttoptr i64 %frames to ptr
  %record = getelementptr i64, ptr %frames_ptr, i64 %size
  call void @write_header(ptr %record, i64 %entry, i64 0, i64 %function, i64 %size)
  %stack = get STACK
  %stack_ptr = inttoptr i64 %stack to ptr
  %locals = sub i64 %size, $HEADER
  %timed = icmp slt i64 %timeout, $FOREVER
  br i1 %timed, label %start_clock, label %more
start_clock:
  %now = call i64 @now()
  %deadline = add i64 %now, %timeout
  set DEADLINE, %deadline
  set TIME_END, %deadline
  br label %more
more:
  %index = phi i64 [0, %start], [0, %start_clock], [%following, %fill]
  %filled = icmp eq i64 %index, %locals
  br i1 %filled, label %run, label %fill
fill:
  %is_argument = icmp ult i64 %index, %arity
  %cell = select i1 %is_argument, i64 %index, i64 0
  %argument_ptr = getelementptr i64, ptr %stack_ptr, i64 %cell
  %argument = load i64, ptr %argument_ptr
  %value = select i1 %is_argument, i64 %argument, i64 0
  %slot = sub i64 $LOCAL, %index
  %local_ptr = getelementptr i64, ptr %record, i64 %slot
  store i64 %value, ptr %local_ptr
  %following = add i64 %index, 1
  br label %more
run:
  call void @jitvm_enter(ptr %state)
  %exception = call ptr @PyErr_Occurred()
  %raised = icmp ne ptr %exception, null
  br i1 %raised, label %raise, label %report
raise:
  ret ptr null
report:
  %depth = get DEPTH
  %used = get OUTPUT_USED
  %sp = get SP
  %surplus = xor i64 %sp, %results
  %unfinished = or i64 %depth, %used
  %anything = or i64 %unfinished, %surplus
  %status = call ptr @PyLong_FromLongLong(i64 %anything)
  ret ptr %status
}

; Set the limits of a region that spends up to %margin between tests, in frames of up to %tallest
; cells. Returns its first budget. Frames may take half of the free stack; uneven loops, the rest.
define i64 @jitvm_begin(ptr %state, i64 %margin, i64 %tallest) nounwind {
  %depth = get DEPTH
  %depth_limit = get DEPTH_LIMIT
  %sp = get SP
  %stack_limit = get STACK_LIMIT
  %frames_left = sub i64 %depth_limit, %depth
  %cells_left = sub i64 %stack_limit, %sp
  %twice = shl i64 %tallest, 1
  %frames_that_fit = sdiv i64 %cells_left, %twice
  %frames = call i64 @llvm.smin.i64(i64 %frames_left, i64 %frames_that_fit)
  %kept = mul i64 %frames, %tallest
  %ceiling = sub i64 %stack_limit, %kept
  set CEILING, %ceiling
  ; Only called functions test the room, so leave enough for the frames inlined between two of them.
  %slack = add i64 $MAX_INLINE_DEPTH, 2
  %room = sub i64 %frames, %slack
  set ROOM, %room
  %depth_mark = add i64 %depth, %room
  set DEPTH_MARK, %depth_mark
  set MARGIN, %margin
  %count = get COUNT
  %left = get LEFT
  %stop = get STOP
  %safe = sub i64 %stop, %margin
  %wanted = add i64 %count, %left
  %mark = call i64 @llvm.smin.i64(i64 %wanted, i64 %safe)
  set MARK, %mark
  %budget = sub i64 %mark, %count
  ret i64 %budget
}

; The budget is spent. Returns a new one, or the same if the interpreter must take over.
; `preserve_mostcc` keeps the caller's registers, so that no hot loop spills any for the sake of this call.
define preserve_mostcc i64 @jitvm_renew(ptr %state, i64 %budget) nounwind {
start:
  %old_mark = get MARK
  %count = sub i64 %old_mark, %budget
  %stop = get STOP
  %margin = get MARGIN
  %safe = sub i64 %stop, %margin
  %wanted = add i64 %count, $TICK
  %mark = call i64 @llvm.smin.i64(i64 %wanted, i64 %safe)
  %renewed = sub i64 %mark, %count
  %now = call i64 @now()
  %deadline = get DEADLINE
  %alert = get ALERT
  %spent = icmp slt i64 %renewed, 0
  %late = icmp sge i64 %now, %deadline
  %alerted = icmp ne i64 %alert, 0
  %limited = or i1 %spent, %late
  %stopping = or i1 %limited, %alerted
  br i1 %stopping, label %refuse, label %maybe_poll
maybe_poll:
  %next_poll = get NEXT_POLL
  %due = icmp sge i64 %now, %next_poll
  br i1 %due, label %poll, label %grant
poll:
  %later = add i64 %now, $POLL_NANOSECONDS
  set NEXT_POLL, %later
  %calm = call i1 @serve(ptr %state, i64 $POLL_SERVICE)
  br i1 %calm, label %grant, label %refuse
grant:
  set MARK, %mark
  ret i64 %renewed
refuse:
  ret i64 %budget
}

; Record where the innermost frame stands. The exits write the frames themselves.
define preserve_mostcc void @jitvm_leave(ptr %state, i64 %exit, i64 %budget, i64 %room, i64 %sp) nounwind noinline {
  set EXIT, %exit
  set LEFT, %budget
  set SP, %sp
  %mark = get MARK
  %count = sub i64 %mark, %budget
  set COUNT, %count
  %depth_mark = get DEPTH_MARK
  %depth = sub i64 %depth_mark, %room
  set DEPTH, %depth
  ret void
}

; Start the record of a frame that is being unwound, below those of its callees. The exit adds the locals.
define preserve_mostcc ptr @jitvm_record(ptr %state, i64 %pc, i64 %base, i64 %function, i64 %size) nounwind {
  %spill = get SPILL
  %record = inttoptr i64 %spill to ptr
  call void @write_header(ptr %record, i64 %pc, i64 %base, i64 %function, i64 %size)
  %bytes = shl i64 %size, 3
  %below = sub i64 %spill, %bytes
  set SPILL, %below
  ret ptr %record
}

define internal void @write_header(ptr %record, i64 %pc, i64 %base, i64 %function, i64 %size) nounwind {
  %pc_ptr = getelementptr i64, ptr %record, i64 $PC
  store i64 %pc, ptr %pc_ptr
  %base_ptr = getelementptr i64, ptr %record, i64 $BASE
  store i64 %base, ptr %base_ptr
  %function_ptr = getelementptr i64, ptr %record, i64 $FUNCTION
  store i64 %function, ptr %function_ptr
  %size_ptr = getelementptr i64, ptr %record, i64 $SIZE
  store i64 %size, ptr %size_ptr
  ret void
}

; Call a Python host function or read input. Returns false if it raised. The budget is then -1,
; so that the clock is read next. The function may run more of the program, in any region.
define i1 @jitvm_host(ptr %state, i64 %service, i64 %budget, i64 %room, i64 %sp) nounwind {
  call preserve_mostcc void @jitvm_leave(ptr %state, i64 0, i64 %budget, i64 %room, i64 %sp)
  call void @tally(ptr %state, i64 1)
  %margin = get MARGIN
  %ceiling = get CEILING
  %depth_mark = get DEPTH_MARK
  %c_limit = get C_STACK_LIMIT
  %entered = get ENTERED
  %is_import = icmp uge i64 %service, $FIRST_IMPORT
  %in_host = zext i1 %is_import to i64
  set IN_HOST, %in_host
  %succeeded = call i1 @serve(ptr %state, i64 %service)
  set IN_HOST, 0
  set MARGIN, %margin
  set CEILING, %ceiling
  set DEPTH_MARK, %depth_mark
  set C_STACK_LIMIT, %c_limit
  set ENTERED, %entered
  %frames_end = get FRAMES_END
  set SPILL, %frames_end
  call void @tally(ptr %state, i64 -1)
  %count = get COUNT
  %mark = sub i64 %count, 1
  set MARK, %mark
  ret i1 %succeeded
}

; The writers return false, with nothing written, if the interpreter must do it.
define i1 @jitvm_write(ptr %state, ptr %bytes, i64 %length) nounwind noinline {
start:
  br label %try
try:
  %used = get OUTPUT_USED
  %room = get OUTPUT_ROOM
  %end = add i64 %used, %length
  %fits = icmp sle i64 %end, %room
  br i1 %fits, label %copy, label %full
full:
  %empty = icmp eq i64 %used, 0
  br i1 %empty, label %refuse, label %flush
flush:
  %flushed = call i1 @serve(ptr %state, i64 $POLL_SERVICE)
  br i1 %flushed, label %try, label %refuse
copy:
  %output = get OUTPUT
  %address = add i64 %output, %used
  %target = inttoptr i64 %address to ptr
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
  call void @take_gil(ptr %state)
  %repr = call ptr @PyOS_double_to_string(double %value, i8 114, i32 0, i32 2, ptr null)
  %failed = icmp eq ptr %repr, null
  br i1 %failed, label %refuse, label %copy
copy:
  call ptr @strncpy(ptr %text, ptr %repr, i64 39)
  call void @PyMem_Free(ptr %repr)
  call void @release_gil(ptr %state)
  %digits = call i64 @strlen(ptr %text)
  %end = getelementptr i8, ptr %text, i64 %digits
  store i8 10, ptr %end
  %length = add i64 %digits, %newlines
  %written = call i1 @jitvm_write(ptr %state, ptr %text, i64 %length)
  ret i1 %written
refuse:
  call void @release_gil(ptr %state)
  ret i1 false
}

; Call a Python object. A ctypes callback would print and drop its exception; this leaves it set.
define internal i1 @serve(ptr %state, i64 %service) nounwind noinline {
  %services = get SERVICES
  %table = inttoptr i64 %services to ptr
  %slot = getelementptr ptr, ptr %table, i64 %service
  %callable = load ptr, ptr %slot
  call void @take_gil(ptr %state)
  %result = call ptr @PyObject_CallNoArgs(ptr %callable)
  call void @Py_DecRef(ptr %result)
  call void @release_gil(ptr %state)
  %succeeded = icmp ne ptr %result, null
  ret i1 %succeeded
}

define internal void @release_gil(ptr %state) nounwind {
  %thread = call ptr @PyEval_SaveThread()
  %address = ptrtoint ptr %thread to i64
  set THREAD, %address
  ret void
}

define internal void @take_gil(ptr %state) nounwind {
  %address = get THREAD
  %thread = inttoptr i64 %address to ptr
  call void @PyEval_RestoreThread(ptr %thread)
  ret void
}

; NATIVE_COUNT loses COUNT when native code starts, and gains it when native code stops.
define internal void @tally(ptr %state, i64 %sign) nounwind {
  %count = get COUNT
  %signed = mul i64 %count, %sign
  %native = get NATIVE_COUNT
  %sum = add i64 %native, %signed
  set NATIVE_COUNT, %sum
  ret void
}

define internal i64 @now() nounwind noinline {
  %time = alloca [2 x i64]
  call i32 @clock_gettime(i32 $CLOCK_MONOTONIC, ptr %time)
  %seconds = load i64, ptr %time
  %fraction_ptr = getelementptr i64, ptr %time, i64 1
  %fraction = load i64, ptr %fraction_ptr
  %whole = mul i64 %seconds, 1000000000
  %nanoseconds = add i64 %whole, %fraction
  ret i64 %nanoseconds
}
