; The heap: build binary trees, then count their nodes while freeing them.
;
; expect: 2550 nodes

.heap heap

.const LEFT = 0             ; a node is two addresses, and 0 is no tree
.const RIGHT = 8
.const NODE_SIZE = 16

.func main
    .local round
    push 0                  ; the total stays on the stack
again:
    push 8
    call build
    call destroy
    add
    local.get round
    push 1
    add
    local.tee round
    push 10
    lt
    jnz again
    write
    write.text " nodes\n"

.func build(depth) -> i64
    .local node
    local.get depth
    jz done
    push NODE_SIZE
    call heap.allocate
    local.tee node
    push LEFT
    add
    local.get depth
    push 1
    sub
    local.tee depth
    call build
    store
    local.get node
    push RIGHT
    add
    local.get depth
    call build
    store
done:
    local.get node

; Free a tree, and return how many nodes it had.
.func destroy(node) -> i64
    local.get node
    jz empty
    local.get node
    push LEFT
    add
    load
    call destroy
    local.get node
    push RIGHT
    add
    load
    call destroy
    add
    push 1
    add
    local.get node
    call heap.free
    ret
empty:
    push 0
