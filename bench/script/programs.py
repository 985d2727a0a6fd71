"""The programs of the .cies files, as one would write them in Python."""

from __future__ import annotations

from collections.abc import Callable


def arithmetic(n: int) -> float:
    state, total = 1, 0.0
    for i in range(1, n + 1):
        state = (state * 1021 + 17) % 1048573
        total += (state - i) / (i + 0.5)
    return total


def calls(n: int) -> int:
    return n if n < 2 else calls(n - 1) + calls(n - 2)


def accumulator(total: int) -> Callable[[int], int]:
    def add(amount: int) -> int:
        nonlocal total
        total += amount
        return total

    return add


def closures(n: int) -> int:
    total = 0
    for i in range(n):
        add = accumulator(i)
        add(1)
        add(2)
        total += add(3)
    return total


def lists(n: int) -> int:
    total = 0
    for turn in range(n):
        items = [i + turn for i in range(10000)]
        for i in range(10000):
            j = i * 7919 % 10000
            items[i], items[j] = items[j], items[i]
        weight = 0
        for item in items:
            weight = 1 - weight
            total += item * weight
    return total


def maps(n: int) -> int:
    words = [f"word{i}" for i in range(1000)]
    total = 0
    for _ in range(n):
        counts = dict.fromkeys(words, 0)
        squares = {i * 7919 % 100003: i * i for i in range(10000)}
        for i in range(10000):
            total += squares[i * 7919 % 100003] % 7
            counts[words[i * 31 % 1000]] += 1
        total += counts["word7"]
    return total


class Square:
    def __init__(self, side: int) -> None:
        self.side = side

    def area(self) -> int:
        return self.side * self.side

    def grow(self) -> None:
        self.side = self.side % 9 + 1


class Box:
    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height

    def area(self) -> int:
        return self.width * self.height

    def grow(self) -> None:
        self.width = self.width % 7 + 1


def methods(n: int) -> int:
    shapes = [Square(1), Box(2, 3), Box(4, 5), Square(6)]
    total = 0
    for _ in range(n):
        for shape in shapes:
            shape.grow()
            total += shape.area()
    return total


def strings(n: int) -> int:
    total = 0
    for turn in range(n):
        line = ""
        for i in range(100):
            line += f"item {i + turn}, "
        total += len(line) + line.upper().find(f"ITEM {turn + 50},")
    return total


class Tree:
    __slots__ = ("left", "right")

    def __init__(self, depth: int) -> None:
        self.left = Tree(depth - 1) if depth else None
        self.right = Tree(depth - 1) if depth else None


def count(tree: Tree) -> int:
    return 1 if tree.left is None else 1 + count(tree.left) + count(tree.right)


def trees(n: int) -> int:
    kept = Tree(n)
    total = sum(count(Tree(depth)) for depth in range(4, n + 1, 4) for _ in range(16 << n - depth))
    return total + count(kept)
