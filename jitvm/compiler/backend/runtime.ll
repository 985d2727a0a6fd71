; The native half of tiering, compiled once for all programs: passing control between the threaded
; interpreter and compiled code, deoptimising, renewing the budget, and asking Python for services.
;
; It is LLVM IR with shorthands that `runtime.py` expands, for the names of `abi.py` and `interp/state.py`:
;     $NAME                   a constant
;     %.NAME                  that register of %state, read here; `set NAME, value` writes it
;     %x = cell %p, index     an i64 of an array; `put %p, index, value` writes it
;     %x = word %p, index     an i32 of an array, widened

declare ptr @PyEval_SaveThread()
declare void @PyEval_RestoreThread(ptr)
declare ptr @PyObject_CallNoArgs(ptr)
declare void @Py_DecRef(ptr)
declare i32 @clock_gettime(i32, ptr)

%Result = type {i64, i64}  ; of the shared calling convention: the budget, and the first result

; ---- Entering

; Run from the innermost frame until the outermost returns or the reference interpreter is needed.
; Called with the GIL. If a service raised, its exception is still set when this returns.
define void @jitvm_enter(ptr %state) nounwind {
start:
  %budget = call i64 @jitvm_begin(ptr %state)
  %first = call i64 @restart_call(ptr %state, i64 %budget)
  call void @jitvm_finish(ptr %state, i64 %first)
  ret void
}

; Returns the first budget.
define i64 @jitvm_begin(ptr %state) nounwind {
  ; Calls may use half of what is left of the C stack: host functions need the rest.
  %here = call ptr @llvm.stacksave()
  %top = ptrtoint ptr %here to i64
  %free = sub i64 %top, %.C_STACK_END
  %half = lshr i64 %free, 1
  %kept = call i64 @llvm.umax.i64(i64 %half, i64 $C_STACK_RESERVE)
  %c_limit = add i64 %.C_STACK_END, %kept
  set C_STACK_LIMIT, %c_limit
  set SPILL, %.FRAMES_END
  set LAST_EXIT, 0
  %native = sub i64 %.NATIVE_COUNT, %.COUNT
  set NATIVE_COUNT, %native
  %short = add i64 %.COUNT, $FIRST_TICK
  %mark = call i64 @llvm.smin.i64(i64 %short, i64 %.STOP)
  set MARK, %mark
  %budget = sub i64 %mark, %.COUNT
  ret i64 %budget
}

; Go on, with a budget or UNWINDING, for as long as native code can. Then leave the state whole, and take the GIL.
define void @jitvm_finish(ptr %state, i64 %budget) nounwind {
start:
  %left = call i64 @drive(ptr %state, i64 %budget, i64 %.FLOOR, i1 true)
  %count = call i64 @count(ptr %state, i64 %left)
  set COUNT, %count
  %native = add i64 %.NATIVE_COUNT, %count
  set NATIVE_COUNT, %native
  call void @settle(ptr %state)
  call void @jitvm_take_gil(ptr %state)
  ret void
}

; If the innermost frame is just as a call leaves it, and its function is compiled, make that call instead.
define internal i64 @restart_call(ptr %state, i64 %budget) nounwind {
start:
  %record = getelementptr i64, ptr %.FRAMES, i64 %.FP
  %function = cell %record, $FUNCTION
  %row = call ptr @row(ptr %state, i64 %function)
  %code = load ptr, ptr %row
  %entry = cell %row, $ENTRY
  %size = cell %row, $FRAME_SIZE
  %signature = cell %row, $SIGNATURE
  %arity = and i64 %signature, 4294967295
  %locals = sub i64 %size, $HEADER
  %pc = cell %record, $PC
  %base = cell %record, $BASE
  %compiled = icmp ne ptr %code, @jitvm_interpret
  %at_entry = icmp eq i64 %pc, %entry
  %empty = icmp eq i64 %base, %.SP
  %begun = and i1 %at_entry, %empty
  %possible = and i1 %compiled, %begun
  br i1 %possible, label %next, label %no
next:
  %n = phi i64 [0, %start], [%following, %argument], [%following, %other]
  %all = icmp eq i64 %n, %locals
  br i1 %all, label %call, label %local
local:
  %index = sub i64 $LOCAL, %n
  %value = cell %record, %index
  %following = add i64 %n, 1
  %is_argument = icmp ult i64 %n, %arity
  br i1 %is_argument, label %argument, label %other
argument:
  %place = add i64 %n, $ARGUMENTS
  put %state, %place, %value
  br label %next
other:
  %zero = icmp eq i64 %value, 0
  br i1 %zero, label %next, label %no
call:
  %fp = sub i64 %.FP, %size
  set FP, %fp
  %depth = sub i64 %.DEPTH, 1
  set DEPTH, %depth
  %left = call i64 @jitvm_invoke(ptr %state, i64 %budget, i64 %function, i64 %base)
  ret i64 %left
no:
  ret i64 %budget
}

; ---- Between the tiers

; Run the frames above depth %floor: in compiled code where it has an entry, and else in the threaded
; interpreter. Returns the budget; or UNWINDING if the reference interpreter must go on.
define internal i64 @drive(ptr %state, i64 %first, i64 %floor, i1 %first_may_enter) nounwind {
start:
  %outer = add i64 %.RETURN_DEPTH, 0
  set RETURN_DEPTH, %floor
  br label %next
next:
  %left = phi i64 [%first, %start], [%compiled_left, %compiled], [%threaded_left, %threaded], [%resumed, %deoptimised]
  %may_enter = phi i1 [%first_may_enter, %start], [true, %compiled], [true, %threaded], [%chains, %deoptimised]
  %unwound = icmp eq i64 %left, $UNWINDING
  br i1 %unwound, label %stopped, label %going
stopped:
  %for_reference = icmp sge i64 %.REASON, $TRAP
  br i1 %for_reference, label %done, label %deoptimised
deoptimised:
  call void @settle(ptr %state)
  %resumed = sub i64 %.MARK, %.COUNT
  ; After a failed guard the interpreter must make some progress, or the same guard would fail again.
  %chains = icmp slt i64 %.REASON, $COLD
  br label %next
going:
  %returned = icmp eq i64 %.DEPTH, %floor
  br i1 %returned, label %done, label %choose
choose:
  %record = getelementptr i64, ptr %.FRAMES, i64 %.FP
  %pc = cell %record, $PC
  %entry_at = getelementptr ptr, ptr %.ENTRIES, i64 %pc
  %entry = load atomic ptr, ptr %entry_at acquire, align 8
  %has_entry = icmp ne ptr %entry, null
  %enters = and i1 %has_entry, %may_enter
  br i1 %enters, label %compiled, label %interpreted
compiled:
  %high = shl i64 %.DEPTH, 32
  %position = or i64 %high, %.SP
  call void @tally(ptr %state, i64 %left, i64 -1)
  %result = call {i64} %entry(ptr %state, i64 %left, i64 %position)
  %compiled_left = extractvalue {i64} %result, 0
  call void @tally(ptr %state, i64 %compiled_left, i64 1)
  br label %next
interpreted:
  %interpreter = load atomic ptr, ptr %.TABLES acquire, align 8
  %started = icmp ne ptr %interpreter, null
  br i1 %started, label %threaded, label %unstarted
threaded:
  %threaded_left = call i64 %interpreter(ptr %state, i64 %left)
  br label %next
unstarted:
  %count = sub i64 %.MARK, %left
  set COUNT, %count
  set REASON, $INTERPRETED
  br label %done
done:
  %outcome = phi i64 [$UNWINDING, %stopped], [%left, %going], [$UNWINDING, %unstarted]
  set RETURN_DEPTH, %outer
  ret i64 %outcome
}

; Call a compiled function, whose arguments are at ARGUMENTS, and put its results on the stack at %base.
define i64 @jitvm_invoke(ptr %state, i64 %budget, i64 %function, i64 %base) nounwind {
start:
  %row = call ptr @row(ptr %state, i64 %function)
  %code = load atomic ptr, ptr %row acquire, align 8
  %depth = add i64 %.DEPTH, 0
  %deeper = add i64 %depth, 1
  %high = shl i64 %deeper, 32
  %position = or i64 %high, %base
  %arguments = getelementptr i64, ptr %state, i64 $ARGUMENTS
  %a = cell %arguments, 0
  %b = cell %arguments, 1
  %c = cell %arguments, 2
  call void @tally(ptr %state, i64 %budget, i64 -1)
  %result = call %Result %code(ptr %state, i64 %budget, i64 %position, i64 %a, i64 %b, i64 %c)
  %left = extractvalue %Result %result, 0
  call void @tally(ptr %state, i64 %left, i64 1)
  %unwound = icmp eq i64 %left, $UNWINDING
  br i1 %unwound, label %done, label %returned
returned:
  %first = extractvalue %Result %result, 1
  store i64 %first, ptr %arguments
  %signature = cell %row, $SIGNATURE
  %results = lshr i64 %signature, 32
  %to = getelementptr i64, ptr %.STACK, i64 %base
  call void @copy(ptr %to, ptr %arguments, i64 %results)
  %sp = add i64 %base, %results
  set SP, %sp
  set DEPTH, %depth
  br label %done
done:
  ret i64 %left
}

; Stands in the table for every function that is not compiled: it gives CALLEE a frame, and interprets that.
define %Result @jitvm_interpret(ptr %state, i64 %budget, i64 %position, i64 %a, i64 %b, i64 %c) nounwind {
start:
  %arguments = getelementptr i64, ptr %state, i64 $ARGUMENTS
  put %arguments, 0, %a
  put %arguments, 1, %b
  put %arguments, 2, %c
  %function = add i64 %.CALLEE, 0
  %row = call ptr @row(ptr %state, i64 %function)
  %entry = cell %row, $ENTRY
  %heat = cell %.HEAT, %entry
  %hotter = add i64 %heat, 1
  put %.HEAT, %entry, %hotter
  %below = add i64 %.FP, 0
  %base = and i64 %position, 4294967295
  %depth = lshr i64 %position, 32
  call void @jitvm_push_frame(ptr %state, i64 %function, ptr %arguments, i64 %base)
  set DEPTH, %depth
  %result = call %Result @finish_frame(ptr %state, i64 %budget, i64 %position, i64 %function, i64 %below, i1 true)
  ret %Result %result
}

; As `State.push_frame`, but for the depth.
define void @jitvm_push_frame(ptr %state, i64 %function, ptr %arguments, i64 %base) nounwind {
start:
  %row = call ptr @row(ptr %state, i64 %function)
  %entry = cell %row, $ENTRY
  %size = cell %row, $FRAME_SIZE
  %signature = cell %row, $SIGNATURE
  %arity = and i64 %signature, 4294967295
  %fp = add i64 %.FP, %size
  set FP, %fp
  set SP, %base
  %record = getelementptr i64, ptr %.FRAMES, i64 %fp
  call void @write_header(ptr %record, i64 %entry, i64 %base, i64 %function, i64 %size)
  %locals = sub i64 %size, $HEADER
  br label %next
next:
  %n = phi i64 [0, %start], [%following, %local]
  %all = icmp eq i64 %n, %locals
  br i1 %all, label %done, label %local
local:
  %is_argument = icmp ult i64 %n, %arity
  %from = select i1 %is_argument, i64 %n, i64 0
  %argument = cell %arguments, %from
  %value = select i1 %is_argument, i64 %argument, i64 0
  %index = sub i64 $LOCAL, %n
  put %record, %index, %value
  %following = add i64 %n, 1
  br label %next
done:
  ret void
}

; Interpret a function that compiled code called at %position, and return as it would have.
; Its records lie from %below up.
define internal %Result @finish_frame(ptr %state, i64 %budget, i64 %position, i64 %function, i64 %below, i1 %may_enter) nounwind {
start:
  %depth = lshr i64 %position, 32
  %floor = sub i64 %depth, 1
  %sooner = sub i64 %.SAMPLE_DUE, $COST_OF_CROSSING
  set SAMPLE_DUE, %sooner
  call void @tally(ptr %state, i64 %budget, i64 1)
  %left = call i64 @drive(ptr %state, i64 %budget, i64 %floor, i1 %may_enter)
  call void @tally(ptr %state, i64 %left, i64 -1)
  %unwound = icmp eq i64 %left, $UNWINDING
  br i1 %unwound, label %unwind, label %returned
unwind:
  ; The compiled callers have no records yet, and theirs must come to lie below these.
  %cells = sub i64 %.FP, %below
  %bytes = shl i64 %cells, 3
  %spill = sub i64 %.SPILL, %bytes
  set SPILL, %spill
  %records = getelementptr i64, ptr %.FRAMES, i64 %below
  call void @llvm.memmove.p0.p0.i64(ptr %.SPILL, ptr %records, i64 %bytes, i1 false)
  set FP, %below
  ret %Result {i64 $UNWINDING, i64 0}
returned:
  %row = call ptr @row(ptr %state, i64 %function)
  %signature = cell %row, $SIGNATURE
  %results = lshr i64 %signature, 32
  %base = and i64 %position, 4294967295
  %expected = add i64 %base, %results
  %regular = icmp eq i64 %.SP, %expected
  br i1 %regular, label %give, label %surprise
surprise:
  %count = sub i64 %.MARK, %left
  set COUNT, %count
  set REASON, $SHAPE
  ret %Result {i64 $UNWINDING, i64 0}
give:
  %from = getelementptr i64, ptr %.STACK, i64 %base
  %arguments = getelementptr i64, ptr %state, i64 $ARGUMENTS
  call void @copy(ptr %arguments, ptr %from, i64 %results)
  %first = load i64, ptr %arguments
  %half = insertvalue %Result poison, i64 %left, 0
  %result = insertvalue %Result %half, i64 %first, 1
  ret %Result %result
}

; ---- Deoptimising

; A side exit: rebuild the frames of one native function from its %home, as the exit's description says.
; They go below those of its callees, if those are unwinding; otherwise the innermost is the machine's.
define %Result @jitvm_exit(ptr %state, ptr %home, ptr %table) nounwind {
start:
  %offset = cell %home, $HOME_EXIT
  %exit = getelementptr i32, ptr %table, i64 %offset
  %budget = cell %home, $HOME_BUDGET
  %position = cell %home, $HOME_POSITION
  %first = getelementptr i32, ptr %exit, i64 $EXIT_FRAME
  %innermost = icmp sgt i64 %budget, $SURELY_UNWINDING
  br i1 %innermost, label %stop, label %write
stop:
  %taken = load i32, ptr %exit
  %more = add i32 %taken, 1
  store i32 %more, ptr %exit
  %address = ptrtoint ptr %exit to i64
  set LAST_EXIT, %address
  %reason = word %exit, $EXIT_REASON
  set REASON, %reason
  %owed = word %exit, $EXIT_OWED
  %left = sub i64 %budget, %owed
  %count = sub i64 %.MARK, %left
  set COUNT, %count
  %depth = lshr i64 %position, 32
  %level = word %first, $FRAME_LEVEL
  %inlined = add i64 %depth, %level
  set DEPTH, %inlined
  br label %write
write:
  %frame = phi ptr [%first, %start], [%first, %stop], [%caller_frame, %outward]
  %on_top = phi i1 [false, %start], [true, %stop], [false, %outward]
  %function = word %frame, $FRAME_FUNCTION
  %pc = word %frame, $FRAME_PC
  %locals = word %frame, $FRAME_LOCALS
  %cells = word %frame, $FRAME_CELLS
  %place = word %frame, $FRAME_HOME
  %saved_locals = getelementptr i64, ptr %home, i64 %place
  %saved_cells = getelementptr i64, ptr %saved_locals, i64 %locals
  %sp = call i64 @height(ptr %home, ptr %frame, i64 $FRAME_SP)
  %stack = getelementptr i64, ptr %.STACK, i64 %sp
  call void @copy(ptr %stack, ptr %saved_cells, i64 %cells)
  br i1 %on_top, label %top, label %record
top:
  %drops = word %exit, $EXIT_DROPS
  %results = word %exit, $EXIT_RESULTS
  %kept = sub i64 %cells, %drops
  %results_to = getelementptr i64, ptr %stack, i64 %kept
  %saved_results = getelementptr i64, ptr %saved_cells, i64 %cells
  call void @copy(ptr %results_to, ptr %saved_results, i64 %results)
  %added = add i64 %kept, %results
  %height = add i64 %sp, %added
  set SP, %height
  br label %record
record:
  %exists = icmp slt i64 %function, 0
  br i1 %exists, label %update, label %create
update:
  %existing = getelementptr i64, ptr %.FRAMES, i64 %.FP
  put %existing, $PC, %pc
  br label %unwind
create:
  %base = call i64 @height(ptr %home, ptr %frame, i64 $FRAME_BASE)
  %size = add i64 %locals, $HEADER
  call void @write_header(ptr %.SPILL, i64 %pc, i64 %base, i64 %function, i64 %size)
  %bytes = shl i64 %size, 3
  %spill = sub i64 %.SPILL, %bytes
  set SPILL, %spill
  call void @copy(ptr %.SPILL, ptr %saved_locals, i64 %locals)
  %caller = word %frame, $FRAME_CALLER
  %outermost = icmp slt i64 %caller, 0
  br i1 %outermost, label %written, label %outward
outward:
  %caller_frame = getelementptr i32, ptr %table, i64 %caller
  br label %write
written:
  ; A regular function is finished by the threaded interpreter, so that its callers stay compiled.
  %resumes = word %exit, $EXIT_RESUMES
  %regular = icmp ne i64 %resumes, 0
  %natively = icmp slt i64 %.REASON, $TRAP
  %here = ptrtoint ptr %home to i64
  %roomy = icmp ugt i64 %here, %.C_STACK_LIMIT
  %may = and i1 %regular, %natively
  %can = and i1 %may, %roomy
  br i1 %can, label %resume, label %unwind
resume:
  %below = add i64 %.FP, 0
  call void @settle(ptr %state)
  %resumed = sub i64 %.MARK, %.COUNT
  %chains = icmp slt i64 %.REASON, $COLD
  %result = call %Result @finish_frame(ptr %state, i64 %resumed, i64 %position, i64 %function, i64 %below, i1 %chains)
  ret %Result %result
unwind:
  ret %Result {i64 $UNWINDING, i64 0}
}

; A height of the stack that a frame's description gives, at %field, as a cell of %home plus a constant.
define internal i64 @height(ptr %home, ptr %frame, i64 %field) nounwind alwaysinline {
  %pair = getelementptr i32, ptr %frame, i64 %field
  %index = word %pair, 0
  %offset = word %pair, 1
  %start = cell %home, %index
  %position = add i64 %start, %offset
  %height = and i64 %position, 4294967295
  ret i64 %height
}

; Move the records that have unwound onto the call stack. They were written downward, so they are in order.
define internal void @settle(ptr %state) nounwind {
start:
  %bytes = sub i64 %.FRAMES_END, %.SPILL
  %none = icmp eq i64 %bytes, 0
  br i1 %none, label %done, label %move
move:
  %top = getelementptr i64, ptr %.FRAMES, i64 %.FP
  call void @llvm.memmove.p0.p0.i64(ptr %top, ptr %.SPILL, i64 %bytes, i1 false)
  %cells = lshr i64 %bytes, 3
  %fp = add i64 %.FP, %cells
  set FP, %fp
  set SPILL, %.FRAMES_END
  br label %done
done:
  ret void
}

; ---- The budget

; Compiled code has spent its budget, which it holds less its %margin. Returns a new one. Or it returns the
; same and sets REFUSED, if the reference interpreter must take over or a callee is unwinding.
define preserve_mostcc i64 @jitvm_renew(ptr %state, i64 %held, i64 %margin) nounwind {
start:
  %unwinding = icmp slt i64 %held, $SURELY_UNWINDING
  br i1 %unwinding, label %refuse, label %ask
ask:
  %budget = add i64 %held, %margin
  %renewed = call i64 @refill(ptr %state, i64 %budget, i64 %margin)
  %refused = icmp slt i64 %renewed, 0
  br i1 %refused, label %refuse, label %grant
grant:
  set REFUSED, 0
  %less = sub i64 %renewed, %margin
  ret i64 %less
refuse:
  set REFUSED, 1
  ret i64 %held
}

; The same for the threaded interpreter, which needs %needed for its next run. Returns -1 to refuse.
; If a sample is due, it notes where interpreting goes on.
define i64 @jitvm_tick(ptr %state, i64 %budget, i64 %needed, ptr %record) nounwind {
start:
  %count = sub i64 %.MARK, %budget
  %reached = add i64 %count, %needed
  %interpreted = sub i64 %reached, %.COMPILED_COUNT
  %due = icmp sgt i64 %interpreted, %.SAMPLE_DUE
  br i1 %due, label %sample, label %ask
sample:
  %next = add i64 %interpreted, %.THREADED_TICK
  set SAMPLE_DUE, %next
  %number = urem i64 %.SAMPLED, $MAX_SAMPLES
  %index = mul i64 %number, $SAMPLE_CELLS
  %row = getelementptr i64, ptr %.SAMPLES, i64 %index
  %function = cell %record, $FUNCTION
  %pc = cell %record, $PC
  %base = cell %record, $BASE
  %size = sub i64 %.SP, %base
  put %row, 0, %function
  put %row, 1, %pc
  put %row, 2, %size
  %sampled = add i64 %.SAMPLED, 1
  set SAMPLED, %sampled
  br label %ask
ask:
  %renewed = call i64 @refill(ptr %state, i64 %budget, i64 %needed)
  ret i64 %renewed
}

; A budget of at least %needed, after a look at the clock; or -1.
define internal i64 @refill(ptr %state, i64 %budget, i64 %needed) nounwind noinline {
start:
  %count = sub i64 %.MARK, %budget
  %reached = add i64 %count, %needed
  %now = call i64 @jitvm_now()
  %spent = icmp sgt i64 %reached, %.STOP
  %late = icmp sge i64 %now, %.DEADLINE
  %alerted = icmp ne i64 %.ALERT, 0
  %limited = or i1 %spent, %late
  %stopping = or i1 %limited, %alerted
  br i1 %stopping, label %refuse, label %maybe_poll
maybe_poll:
  %poll_due = icmp sge i64 %now, %.NEXT_POLL
  br i1 %poll_due, label %poll, label %maybe_review
poll:
  %later = add i64 %now, $POLL_NANOSECONDS
  set NEXT_POLL, %later
  %calm = call i1 @jitvm_serve(ptr %state, i64 $POLL_SERVICE)
  br i1 %calm, label %maybe_review, label %refuse
maybe_review:
  %in_time = icmp sge i64 %now, %.NEXT_REVIEW
  %any = icmp ne i64 %.SAMPLED, 0
  %review_due = and i1 %in_time, %any
  br i1 %review_due, label %review, label %grant
review:
  set ASKED_AT, %now
  %reviewed = call i1 @jitvm_serve(ptr %state, i64 $REVIEW_SERVICE)
  br i1 %reviewed, label %grant, label %refuse
grant:
  call void @jitvm_release_gil(ptr %state)
  %tick = mul i64 %.THREADED_TICK, $COMPILED_TICKS
  %end = add i64 %reached, %tick
  %mark = call i64 @llvm.smin.i64(i64 %end, i64 %.STOP)
  set MARK, %mark
  %renewed = sub i64 %mark, %count
  ret i64 %renewed
refuse:
  ret i64 -1
}

define internal i64 @count(ptr %state, i64 %budget) nounwind alwaysinline {
  %unwound = icmp eq i64 %budget, $UNWINDING
  %running = sub i64 %.MARK, %budget
  %count = select i1 %unwound, i64 %.COUNT, i64 %running
  ret i64 %count
}

; COMPILED_COUNT loses the count when compiled code starts, and gains it when compiled code stops.
define internal void @tally(ptr %state, i64 %budget, i64 %sign) nounwind alwaysinline {
  %count = call i64 @count(ptr %state, i64 %budget)
  %signed = mul i64 %count, %sign
  %sum = add i64 %.COMPILED_COUNT, %signed
  set COMPILED_COUNT, %sum
  ret void
}

; ---- Services

; Call a Python host function or read input. Returns false if it raised. The budget is then 0, so that
; the clock is read next. The function may run more of the program, on any tier.
define i1 @jitvm_host(ptr %state, i64 %service, i64 %budget, i64 %position, i64 %compiled) nounwind {
  %count = sub i64 %.MARK, %budget
  set COUNT, %count
  %sp = and i64 %position, 4294967295
  set SP, %sp
  %depth = lshr i64 %position, 32
  set DEPTH, %depth
  call void @tally(ptr %state, i64 %budget, i64 %compiled)
  %native = add i64 %.NATIVE_COUNT, %count
  set NATIVE_COUNT, %native
  %c_limit = add i64 %.C_STACK_LIMIT, 0
  %is_import = icmp uge i64 %service, $FIRST_IMPORT
  %in_host = zext i1 %is_import to i64
  set IN_HOST, %in_host
  %succeeded = call i1 @jitvm_serve(ptr %state, i64 %service)
  set IN_HOST, 0
  set C_STACK_LIMIT, %c_limit
  set MARK, %.COUNT
  %again = sub i64 0, %compiled
  call void @tally(ptr %state, i64 0, i64 %again)
  %rest = sub i64 %.NATIVE_COUNT, %.COUNT
  set NATIVE_COUNT, %rest
  ret i1 %succeeded
}

; The same, with the arguments still on the stack. A call back into the VM overwrites them, so if
; the function raised they are put back.
define i1 @jitvm_threaded_host(ptr %state, i64 %service, i64 %budget, i64 %arguments) nounwind {
start:
  %sp = add i64 %.SP, 0
  %first = sub i64 %sp, %arguments
  %stack = getelementptr i64, ptr %.STACK, i64 %first
  %kept = alloca i64, i64 %arguments
  call void @copy(ptr %kept, ptr %stack, i64 %arguments)
  %high = shl i64 %.DEPTH, 32
  %position = or i64 %high, %first
  %succeeded = call i1 @jitvm_host(ptr %state, i64 %service, i64 %budget, i64 %position, i64 0)
  br i1 %succeeded, label %done, label %restore
restore:
  call void @copy(ptr %stack, ptr %kept, i64 %arguments)
  set SP, %sp
  br label %done
done:
  ret i1 %succeeded
}

; Call a Python object. A ctypes callback would print and drop its exception; this leaves it set.
define i1 @jitvm_serve(ptr %state, i64 %service) nounwind noinline {
  %slot = getelementptr ptr, ptr %.SERVICES, i64 %service
  %callable = load ptr, ptr %slot
  set SERVED, 1
  call void @jitvm_take_gil(ptr %state)
  %result = call ptr @PyObject_CallNoArgs(ptr %callable)
  call void @Py_DecRef(ptr %result)
  %succeeded = icmp ne ptr %result, null
  ret i1 %succeeded
}

; Native code is entered with the GIL, and keeps it until a budget is next renewed.
define void @jitvm_release_gil(ptr %state) nounwind {
start:
  %held = icmp eq i64 %.THREAD, 0
  br i1 %held, label %release, label %done
release:
  %thread = call ptr @PyEval_SaveThread()
  %address = ptrtoint ptr %thread to i64
  set THREAD, %address
  br label %done
done:
  ret void
}

define void @jitvm_take_gil(ptr %state) nounwind {
start:
  %held = icmp eq i64 %.THREAD, 0
  br i1 %held, label %done, label %take
take:
  call void @PyEval_RestoreThread(ptr %.THREAD)
  set THREAD, 0
  br label %done
done:
  ret void
}

; ---- Helpers

; As `State.resize` does for the cells before a memory. Only one that has grown is sure to have any.
define void @jitvm_grown(ptr %memory, i64 %size, i64 %extra) nounwind {
start:
  %same = icmp eq i64 %extra, 0
  br i1 %same, label %done, label %next
next:
  %less = phi i64 [0, %start], [%following, %next]
  %index = sub i64 -1, %less
  %limit = sub i64 %size, %less
  put %memory, %index, %limit
  %following = add i64 %less, 1
  %more = icmp ult i64 %following, $HEAD_CELLS
  br i1 %more, label %next, label %done
done:
  ret void
}

define i64 @jitvm_now() nounwind noinline {
  %time = alloca [2 x i64]
  call i32 @clock_gettime(i32 $CLOCK_MONOTONIC, ptr %time)
  %seconds = cell %time, 0
  %fraction = cell %time, 1
  %whole = mul i64 %seconds, 1000000000
  %nanoseconds = add i64 %whole, %fraction
  ret i64 %nanoseconds
}

define internal ptr @row(ptr %state, i64 %function) nounwind alwaysinline {
  %index = mul i64 %function, $FUNCTION_ROW
  %row = getelementptr i64, ptr %.FUNCTIONS, i64 %index
  ret ptr %row
}

define internal void @write_header(ptr %record, i64 %pc, i64 %base, i64 %function, i64 %size) nounwind alwaysinline {
  put %record, $PC, %pc
  put %record, $BASE, %base
  put %record, $FUNCTION, %function
  put %record, $SIZE, %size
  ret void
}

; Most often of no cell or one, for which calling `memcpy` would be slow.
define internal void @copy(ptr %to, ptr %from, i64 %cells) nounwind alwaysinline {
start:
  br label %next
next:
  %n = phi i64 [0, %start], [%following, %one]
  %all = icmp eq i64 %n, %cells
  br i1 %all, label %done, label %one
one:
  %value = cell %from, %n
  put %to, %n, %value
  %following = add i64 %n, 1
  br label %next
done:
  ret void
}
