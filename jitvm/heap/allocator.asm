; The allocator behind `.heap` and the Builder's heap. After a change, run `python -m generate`.
;
; Blocks are made of 16-byte granules. Sizes are rounded up to a class, eight to each doubling, and a
; freed block goes on its class's list. New blocks are cut from a hole, which is normally fresh memory
; at the end. When that runs out, the lists are dropped and the space between live blocks becomes the
; holes: that is when neighbours merge.
;
; All bookkeeping is in `tags`, which the program cannot name, so no store of its own can mislead the
; allocator. Each granule has a 32-bit tag:
;
;     n > 0   a live block of n granules starts here
;     n < 0   a block that started here was freed; on a list, -1-n is the next one's granule
;     0       no block ever started here

.const LARGEST = 1 << 34
.const TAGS = 1024              ; after the first granule of each class's list; 0 is an empty list

.memory blocks 16               ; granule 0 is never given out, so that address 0 can mean nothing
.memory tags TAGS + 4

.global hole = 1, hole_end = 1  ; in granules


.func allocate(size) -> i64
    .local granules, list, block
    local.get size
    call granules_for
    local.tee granules
    call list_for
    local.tee list
    load32 tags
    local.tee block
    jz cut
    local.get list              ; reuse the first of the list
    push -1
    local.get block
    call tag_of
    load32 tags
    sub
    store32 tags
    jump claim
cut:
    global.get hole_end
    global.get hole
    sub
    local.get granules
    ge
    jnz fits
    local.get granules
    call make_hole
fits:
    global.get hole
    local.tee block
    local.get granules
    add
    global.set hole
claim:
    local.get block
    call tag_of
    local.get granules
    store32 tags
    local.get block
    push 4
    shl


.func free(address)
    .local list, block
    local.get address
    jz done
    local.get address
    call live_granules
    call list_for
    local.set list
    local.get address
    push 4
    shr
    local.tee block
    call tag_of
    push -1
    local.get list
    load32 tags
    sub
    store32 tags
    local.get list
    local.get block
    store32 tags
done:


.func reallocate(address, size) -> i64
    .local old, new, moved
    local.get address
    jnz resize
    local.get size
    call allocate
    ret
resize:
    local.get address
    call live_granules
    local.set old
    local.get size
    call granules_for
    local.tee new
    local.get old
    gt
    jnz move
    local.get new
    push 2
    mul
    local.get old
    lt
    jnz move                    ; less than half of it would be used
    local.get address
    ret
move:
    local.get size
    call allocate
    local.tee moved
    local.get address
    local.get old
    local.get new
    over
    over
    lt
    select
    push 4
    shl
    memory.copy blocks
    local.get address
    call free
    local.get moved


.func tag_of(granule) -> i64
    local.get granule
    push 2
    shl
    push TAGS
    add


; The size of the live block at an address. Traps if there is none.
.func live_granules(address) -> i64
    .local tag
    local.get address
    push 15
    and
    jnz wild
    local.get address
    push 4
    shr_u
    call tag_of
    local.tee tag
    memory.size tags
    ge
    jnz wild
    local.get tag
    load32 tags
    dup
    jz wild
    dup
    push 0
    lt
    trap.if "double free: this block was already freed"
    ret
wild:
    trap "wild free: no block was allocated at this address"


; How many low bits the classes around this many granules ignore.
.func coarseness(granules) -> i64
    push 60
    local.get granules
    push 1
    sub
    push 8
    or
    clz
    sub


; The granules in the smallest class that holds this many bytes.
.func granules_for(size) -> i64
    .local last
    local.get size
    push LARGEST
    le_u
    jnz round
    local.get size
    push 0
    lt
    trap.if "bad size: a block cannot have a negative size"
    local.get size
    memory.grow blocks          ; traps: no heap is that large
round:
    local.get size
    local.get size
    eqz
    add
    push 1
    sub
    push 4
    shr
    local.tee last
    push 1
    local.get last
    push 1
    add
    call coarseness
    shl
    push 1
    sub
    or
    push 1
    add


; Where in `tags` the list of a class starts.
.func list_for(granules) -> i64
    .local shift
    local.get granules
    local.get granules
    call coarseness
    local.tee shift
    shr
    local.get shift
    push 3
    shl
    add
    push 2
    shl


; One past the last granule.
.func extent -> i64
    memory.size tags
    push TAGS
    sub
    push 2
    shr


; Make the hole at least this large, or trap.
.func make_hole(granules)
    local.get granules
    call extend_hole
    jnz done
    push 0
    push 0
    push TAGS
    memory.fill tags            ; any free block may become part of the hole, so none can stay listed
    global.get hole_end         ; go on from the last hole, so that a full heap is not walked every time
    local.get granules
    call find_hole
    jnz done
    push 1
    local.get granules
    call find_hole
    jnz done
    local.get granules
    push 4
    shl
    memory.room blocks
    push 1
    add
    over
    over
    gt
    select
    memory.grow blocks          ; traps, since it asks for more than there is room for
done:


; If the hole is the end of the heap, grow the heap until the hole has this size. 1 if that worked.
.func extend_hole(granules) -> i64
    .local more
    global.get hole
    local.get granules
    add
    global.get hole_end
    sub
    local.set more
    global.get hole_end
    call extent
    eq
    local.get more
    push 16
    mul
    memory.room blocks
    le
    and
    local.get more
    push 16 + 4                 ; the two memories share one limit
    mul
    memory.room tags
    le
    and
    dup
    jz done
    local.get more
    push 16
    mul
    memory.grow blocks
    local.get more
    push 4
    mul
    memory.grow tags
    call extent
    global.set hole_end
done:


; Make the first large enough gap from granule `at` on the hole. 1 if there is one.
.func find_hole(at, granules) -> i64
    .local start, end, tag
    call extent
    local.set end
next_gap:
    local.get at
    local.set start
scan:
    local.get at
    local.get end
    eq
    jnz gap_ends
    local.get at
    call tag_of
    load32 tags
    local.tee tag
    push 0
    gt
    jnz gap_ends
    local.get at
    push 1
    add
    local.set at
    jump scan
gap_ends:
    push 1
    global.set hole_end         ; empty meanwhile, in case the fuel ends between the next two stores
    local.get start
    global.set hole
    local.get at
    global.set hole_end
    local.get at
    local.get start
    sub
    local.get granules
    ge
    jnz found
    local.get at
    local.get end
    eq
    jnz last_gap
    local.get at
    local.get tag
    add
    local.set at
    jump next_gap
last_gap:
    local.get granules
    call extend_hole
    ret
found:
    push 1
