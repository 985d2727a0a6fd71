"""Who is using a VM: a few cells that `Runner` and `backend/entry.ll` share.

Python keeps threads apart with a lock, which takes longer than a short call. So the native entry
sets CALLER instead, having seen with the GIL held that neither it nor LOCKED is set. Python sets
LOCKED first, and then looks at CALLER.
"""

(
    MODE,
    LOCKED,  # 1 while Python holds the lock
    CALLER,  # the thread that is in the native entry, by the end of its C stack; or 0
    LAST_THREAD,  # the last to come there, by CPython's number for it, and the end of its C stack
    LAST_STACK_END,
) = range(GATE_CELLS := 5)

IDLE, RUNNING, SUSPENDED = range(3)
