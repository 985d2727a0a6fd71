"""The rules of the script language, a small script each."""

# ruff: noqa: E501

import codecs
import math
import random
from contextlib import nullcontext

import pytest

import jitvm
from jitvm.frontends import script
from jitvm.frontends.script.cells import number_text
from tests.fuzz.script_types import asserting_types, without_inference
from tests.scripts import printed, start

NAN = "var nan = 1e308 * 10; nan -= nan;"
# Each line is a script, and after the arrow what it prints.
RULES = r"""
#{ a #{ b }# c }# print 1; #{}# # rest  -->  1
var case = 1.5E+1; print case; print 007; print "\$ $ ${"${{1: "}"}[1]}"}";  -->  15|7|$ $ }
print "a\0b".len(); print "\a\b\f\v".len(); print "é".len();  -->  3|4|2
print -123456789012345678; print -9007199254740991; print 1 / 3; print -0; print 1e21;  -->  -1.2345678901235e+17|-9007199254740991|0.33333333333333|0|1e+21
var s = "x"; s = "${1}${2}a${s}${[3]}b${4.5}"; print s; s = "${s}"; print "${null}!" + "<${s.len()}";  -->  12ax[3]b4.5|null!<11
print "${-42} ${0} ${9007199254740992} ${1.234e-5} ${-1e308 * 10}";  -->  -42 0 9.007199254741e+15 1.234e-05 -inf
NAN print nan; print -nan; print nan > 1; print nan >= 1; print nan < 1; print nan == nan; print !nan;  -->  nan|nan|true|true|false|false|false
NAN func same(a, b) { return a == b; } var l = [nan]; print same(l, l); print l == [nan]; print same(nan, nan);  -->  true|false|false
NAN func f(a, b) { print [a + b, a - b, a * b, a / b, a % b]; } f(nan, 1); f(1, nan); f(5, 1e308 * 10);  -->  [nan, nan, nan, nan, nan]|[nan, nan, nan, nan, nan]|[inf, -inf, inf, 0, 5]
print [!null, !false, !0, !-0, !"", ![], 0 == false, 1 == "1", null == false];  -->  [true, true, true, true, false, false, false, false, false]
{ var a = 1; print a + (a = 5); print [a, a++, a]; a += (a = 1); print a; print a < (a = 9); }  -->  6|[5, 5, 6]|7|true
{ var a = 1; func f() { a = 10; return 1; } print a + f(); a = 0; var l = [5, 6]; l[a] = f(); print l; }  -->  2|[1, 6]
var a = 1; func f() { a = 10; return 1; } print a + f();  -->  2
func t(x) { print x; return x; } t([0])[t(0)] += t(2); t(1) |> t(t);  -->  [0]|0|2|1|<fn t>|1
{ var x = [1]; x = [x, x]; print x; var y = 0; y = 1 and y; print y; y = y ? 1 : y + 2; print y; }  -->  [[1], [1]]|0|2
var s = "a"; s++; print s; print s++; print ++s; var n = 1; print 10 + n++ * -(n)--;  -->  a1|a1|a111|8
var a; var b; true ? a = 1 : b = 2; false ? a = 3 : b = 4; (a) += 1; print [a, b];  -->  [2, 4]
print "" / "b"; print "a" / ""; print "a//" / "b"; print "c:" / "/b";  -->  b|a|a//b|/b
print [7; 2.9]; print [7; -0.5]; print [1, 2][-0.5]; print [1, 2][-1.5]; print "abc"[1.9];  -->  [7, 7]|[]|1|2|b
var k = []; var m = {1: "a", "1": "b", true: "c", k: "d", -0: "e", null: "f"}; m[1.0] = "g"; m[0] = "h"; for (var x : m) print m[x];  -->  g|b|c|d|h|f
var m = {9223372036854774784: 1, -9223372036854774784: 2}; print m[9223372036854774784];  -->  1
var m = {0: 0}; for (var k : m) if (k < 20) m[k + 1] = 0; var n = 0; for (var k : m) n += k; print n;  -->  210
func f(n) { return n ? f(n - 1) + 1 : 0; } var g = f; f = null; print g(3);  -->  3
func f(n) { if (n) f(0); print f; f = n; } f(1); func g(g) { print g; } g(2); func h() { var h = 3; print h; } h();  -->  <fn f>|<fn f>|2|3
func f() { return g; } g = 1; print f(); var g = 2; print f(); func g() {} print f(); class g {} print f();  -->  1|2|<fn g>|<class g>
var fs = []; for (var i = 0; i < 3; i++) { var j = i; fs.push(func() { return [i, j++]; }); if (i == 1) break; } print [fs[0](), fs[0](), fs[1]()];  -->  [[1, 0], [1, 1], [1, 1]]
func make() { return func() {}; } print make() == make(); func(x) { print x; }(4);  -->  false|4
var x = [1, 2]; for (var x : x) { var x = 9; print x; } for (var c : "hi") print c;  -->  9|9|h|i
var l = [1]; var it = iter(l); print [next(it), next(it)]; l.push(2); print [next(it), iter(), iter(l, l), next(), next(it, it), next(l)];  -->  [1, null]|[2, null, null, null, null, null]
var old = next; next = 5; print next; print old;  -->  5|<cfunc>
{ var x = 1; switch (x) { default => print "d"; (x = 2), 1 => print "one"; } switch (x) { default => print "d"; 3 => {} } switch (0) {} }  -->  one|d
func f() { var x = 1; defer { x = 2; return 7; } defer { defer print "inner"; print x; } return x; } print f();  -->  1|inner|1
func f() { for (var i = 0; i < 255; i++) defer n++; } var n = 0; f(); print n; defer return; defer print "last";  -->  255|last
class A { X = 1; X = 2; Y = A; } print A().X; print A().Y;  -->  2|<class A>
class A { X = 1; Y = A(); Z = 3; } print A().Y.X; print A().Z; A().Y.Z = 4; print A().Y.Z;  -->  1|3|4
class A {} var a = A(); method (r A) m() { return 1; } var b = a.m; method (r A) m() { return 2; } print [a.m(), b(), a.m == a.m, b == b];  -->  [2, 1, false, true]
class A {} method (r A) m(x) { return 1; } func swap() { method (r A) m(x) { return 2; } } print A().m(swap()); print A().m(0);  -->  1|2
class A { n; } method (r A) init(n) { r.n = n; if (n) return; } var a = A(1); print a.init(0) == a; var i = a.init; print i(2) == a;  -->  true|true
class A { F = func(x) { return x; }; } method (r A) F() { return 0; } method (r A) G() { return 1; } var a = A(); print a.F(5); a.G = iter; print a.G; print A().G();  -->  5|<cfunc>|1
class A {} method (r A) size() { return "own"; } method (r A) push(x) { return x; } for (var o : [A(), [0]]) print [o.size(), o.push(7)];  -->  [own, 7]|[1, 2]
class A {} method (r A) m() { var f = func() { return r; }; print f() == this; r = 1; print [f(), this]; } A().m();  -->  true|[1, <instance of A>]
class A {} method (r A) set(o) { o.made = 1; o.more = 2; return o.made + o.more; } print A().set(A());  -->  3
class A {} var a = A(); var b = A(); a.X = 1; b.Y = 2; a.Z = 3; b.X = 4; a.Y = 5; print [a.X, a.Y, a.Z, b.X, b.Y];  -->  [1, 5, 3, 4, 2]
func make(n) { class C { V = n; } method (c C) get() { return c.V + n; } return C; } var one = make(1); print [make(2)().get(), one().get()];  -->  [4, 2]
var l = []; var push = l.push; print push(1, 2); print l.push(3, 4, 5); print [l.pop(9), l.size(9), "aB".upper(1), "aB".lower()];  -->  2|5|[5, 4, AB, ab]
print "[${" \t\n\v\f\r a b\r".trim()}${"  ".trim()}]"; print "@[`{".upper() + "@[`{".lower();  -->  [a b]|@[`{@[`{
print ["abc".sub(1, "x"), "abc".sub(-2, -1), "abc".find(1), "abc".find(), "abc".find("bc"), "".find("a")];  -->  [bc, b, -1, -1, 1, -1]
print "${",a,".split(",")} ${"".split("")} ${"aaa".split("aa")}"; print ["aa".replace("a"), "aa".replace("a", 1), "aaa".replace("aa", "a")];  -->  ["", "a", ""] [] ["", "a"]|[aa, aa, aa]
var sub = "abc".sub; var find = "abc".find; print [sub(1), sub(0, 1), find("c"), find("c", 1)];  -->  [bc, a, 2, -1]
var s = ""; for (var i = 0; i < 40; i++) s += "ab"; var t = s + "x"; var u = s + "y"; t += "z"; print [s[-1], t[-2:], u[-1], {t: 1}[s + "xz"]];  -->  [b, xz, y, 1]
import "path"; print [path.join("/", "a", "", "b?", "/c/"), path.base("a/b//"), path.dirname("/a"), path.dirname("a/b/"), path.ext("a.b/c"), path.sep(1)];  -->  [/a/c/, b, /, a, , /]
import "glob"; for (var p : ["a/**", "a/**/c", "*/c", "a?b/[!a-b]", "{x,a}/b/c", "[a"]) print glob.match(p, "a/b/c"); print [glob.match("{3..12}", "12"), glob.match("{1..2}3", "23")];  -->  true|true|false|true|true|false|[true, false]
{ import "time"; time.extra = 1; time.now = 2; } print (import "time").extra + import "time".now;  -->  3
var x = 6; x *= 7; x /= 4; x %= 4; var l = [3]; print [x, l[0] *= l[0], l];  -->  [2.5, 9, [9]]
var m = {"a": 1, "bc": 2}; print [m.has("a"), m.has("b" + "c"), m.has(1), m.size(), m.remove("a"), m.remove("a"), m.size(), m.has("a"), m["bc"]];  -->  [true, true, false, 2, true, false, 1, false, 2]
var m = {"a": 1, "b": null}; m.remove("a"); m["a"] = 3; m[0] = 4; print [m.keys(), m["a"], m.get("b", 5), m.get("c", 5), m.get("c"), m.get(-0)];  -->  [[b, a, 0], 3, null, 5, null, 4]
func make() { return {"k": 1}; } var a = make(); var b = make(); a.remove("k"); b["j"] = 2; print [a.size(), b.keys(), make().keys(), make()["k"]];  -->  [0, [k, j], [k], 1]
var m = {0: 0}; var n = 0; for (var k : m) { m.remove(k); n += k; if (k < 100) m[k + 1] = 0; } print [n, m.size()];  -->  [5050, 0]
var m = {}; for (var i = 0; i < 40; i++) m[i] = i; var it = iter(m); next(it); next(it); for (var i = 0; i < 99; i++) { if (i % 3) m.remove(i); m[100 + i] = 0; } print [next(it), next(it), m.size()];  -->  [3, 6, 113]
var l = [3, -1, 2.5, 10]; print l.sort() == l; print [l, ["b", "", "ab", "a", "B", "abcdefghz", "abcdefgha", "é"].sort(), [].sort()];  -->  true|[[-1, 2.5, 3, 10], [, B, a, ab, abcdefgha, abcdefghz, b, é], []]
var l = ["bb", "c", "aa", "a"]; print l.sort(func(a, b) { return a.len() < b.len(); }); print l.sort(func(a, b) { return b.len() - a.len(); });  -->  [c, a, bb, aa]|[bb, aa, c, a]
var l = [2, 1, 3]; l.sort(func(a, b) { l.push([a]); return a > b; }); print l; class C {} method (c C) less(a, b) { return a < b; } print l.sort(C().less);  -->  [3, 2, 1]|[1, 2, 3]
print [["a", 1, null, ["b"]].join(", "), ["x"].join("-") == "x", [].join("-") == "", [1, 2].join()];  -->  [a, 1, null, ["b"], true, true, 12]
print ["A".byte(), "é".byte(1), "abc".byte(-1), char(65) == "A", char(255).byte(), char(97.9)];  -->  [65, 169, 99, true, 255, a]
print [number(" -12.5e1\n"), number("+.5"), number("7."), number(3), number("1e400"), number(""), number("."), number("1e"), number("0x1"), number("1 2"), number("nan"), number("1_0")];  -->  [-125, 0.5, 7, 3, inf, null, null, null, null, null, null, null]
class A {} method (a A) m() {} for (var x : [null, true, 1, "", [], {}, A, A(), A().m, iter, func() {}, iter([]), import "os"]) print type(x);  -->  null|boolean|number|string|list|map|class|instance|function|function|function|iterator|module
func type(x) { return "own"; } var number = 1; char = 2; print [type(1), number, char];  -->  [own, 1, 2]
class A { has = 1; } method (a A) sort() { return "own"; } method (a A) get(k) { return a.has; } for (var o : [A(), {1: 2}]) print o.get(1); print A().sort();  -->  1|2|own
import "math"; print [math.floor(-1.5), math.ceil(1.2), math.trunc(-1.7), math.round(2.5), math.round(-0.5), math.round(0.49999999999999994), math.abs(-2), math.sqrt(9), math.sqrt(-1)];  -->  [-2, 2, -1, 3, -1, 0, 2, 3, nan]
import "math"; print [math.min(2, 1, 3), math.max(2), math.pow(2, 10), math.log(math.e), math.cos(math.pi), math.hypot(3, 4), math.log2(8), -math.inf];  -->  [1, 2, 1024, 1, -1, 5, 3, -inf]
import "math"; for (var f : [math.max, math.pow, [].push, "abc".sub, {1: 2}.get]) print f(1, 3); var g = math.floor; math.floor = 1; print [g(1.5), math.floor];  -->  3|1|2|bc|2|[1, 1]
{ var t = true; for (var x : t ? [1, 2] : []) print (t ? x : 0) + (t ? 1 : 0); switch (t and 2) { (t and 1) => print 1; 2 => print "two"; } }  -->  2|3|two
{ var s = "a"; print s + "b" + (s = "c") + s + (s += "d") + s + 1; var l = []; print "" + l + l.push(1) + l; }  -->  abcccdcd1|[]1[1]
class A { X; Y; } method (a A) init(early) { if (early) print a.X; a.X = 1; a.Y = peek(a); } func peek(a) { return [a.X, a.Y]; } print A(true).Y;  -->  null|[1, null]
class A { X; } var bare = A(); method (a A) init() { a.X = 1; } print [bare.X, A().X];  -->  [null, 1]
class A {} class B {} func fill(o) { o.P = 1; o.Q = 2; o.R = 3; o.S = 4; o.T = 5; o.P++; return [o.P, o.T]; } method (a A) Q() { return 0; } print [fill(A()), fill(B()), A().Q()];  -->  [[2, 5], [2, 5], 0]
import "gc"; print [gc.threshold(), gc.threshold(5), gc.mode("manual"), gc.collect(), gc.stats()["gc_count"]];  -->  [10485760, 5, manual, true, 1]
"""
# The same, with a phrase of the error.
ERRORS = r"""
print 1 + null;  -->  must be numbers, not 1 and null
print "a" < "b";  -->  must be numbers
print [] * 2;  -->  must be numbers
print "a" / 1;  -->  must be numbers
print "a" % 0;  -->  must be numbers
var x = "a"; x--;  -->  must be numbers
-"a";  -->  must be a number
[1]["0"];  -->  must be a number
"a"[true:];  -->  must be a number
[0; null];  -->  must be a number
1 / 0;  -->  division by zero
func f(a, b) { return a / b; } f(0, -0);  -->  division by zero
1 % 0;  -->  division by zero
"a" / "b?";  -->  invalid path
import "path"; path.base("a:b");  -->  invalid path
missing;  -->  undefined global 'missing'
func f() { return later; } f(); var later = 1;  -->  undefined global
missing += 1;  -->  undefined global
null.x;  -->  undefined property 'x' of null
var m = {}; m.push(missing);  -->  undefined property
class A { X; } A.X;  -->  undefined property
class A {} class B { x; } A().x;  -->  undefined property
class A {} class B {} method (b B) m() {} A().m(missing);  -->  undefined property
class A {} var a = A(); var b = A(); b.Y = 1; a.X = 1; a.Y;  -->  undefined property
class A { X = A(); Y; } A().X.Y;  -->  undefined property
class A { x; } A().x;  -->  private field 'x'
class A {} A()._new = 1;  -->  private field
class A { x; } method (a A) m() { func() { a.x; }(); } A().m();  -->  private field
class A { x; } method (a A) m() { defer a.x = 1; } A().m();  -->  private field
class A {} method (a A) init() { a.x = 1; } A().x;  -->  private field
func make() { class C { x; } method (c C) peek(o) { return o.x; } return C(); } make().peek(make());  -->  private field
[1][1];  -->  out of range: index 1, and the length is 1
[1][-2] = 0;  -->  out of range
""[0];  -->  out of range
NAN [1][nan];  -->  out of range
[1][1e300];  -->  out of range
({[]: 1})[[]];  -->  key not found
({})[0.5];  -->  invalid map key
NAN ({nan: 1});  -->  invalid map key
({})[-9223372036854775808] = 1;  -->  invalid map key
[].pop();  -->  empty list
5[0];  -->  cannot index
"a"[0] = "b";  -->  cannot index
({})[:];  -->  cannot slice
[].x = 1;  -->  cannot set property
class A {} A.X = 1;  -->  cannot set property
[][::0.5];  -->  step cannot be zero
[0; -1];  -->  cannot be negative
"f"();  -->  not callable: "f"
func f(a) {} f();  -->  wrong number of arguments: <fn f> takes 1, not 0
class A {} A(1);  -->  wrong number of arguments
class A {} method (a A) init(x) {} A();  -->  wrong number of arguments
class A {} method (a A) m() {} A().m(1);  -->  wrong number of arguments
func f() { f(); } f();  -->  stack overflow
var l = [1]; l.push([[l]]); print l;  -->  stack overflow
var l = []; l.push(l); "" + l;  -->  stack overflow
var a = []; a.push(a); var b = [[]]; b[0].push(b); a == b;  -->  stack overflow
for (var x : iter([])) {}  -->  not iterable
iter("text");  -->  not iterable
var C = 1; method (c C) m() {}  -->  not a class
import "nothing";  -->  cannot import "nothing"
[].push();  -->  bad argument
"a".sub("b");  -->  bad argument
"a".split(1);  -->  bad argument
import "time"; time.sleep(-1);  -->  bad argument
import "time"; time.fmt(1e300);  -->  bad argument
import "gc"; gc.mode("often");  -->  bad argument
import "glob"; glob.match("a");  -->  bad argument: the call must be glob.match(string, string)
[1, "a"].sort();  -->  bad argument: sort needs all numbers, all strings or a function, and found "a"
[1, 2].sort(func(a, b) {});  -->  must give a boolean or a number, not null
[1, 2].sort(5);  -->  not callable
[1].join(1);  -->  the call must be join([string])
({}).has();  -->  the call must be has(key)
({}).remove(0.5);  -->  invalid map key
var m = {"a": 1}; m.remove("a"); m["a"];  -->  key not found
var l = [1]; l.pop(); l[0];  -->  out of range
"".byte();  -->  out of range
char(256);  -->  from 0 to 255
number([]);  -->  bad argument
import "math"; math.sqrt("4");  -->  the call must be math.sqrt(number)
import "math"; var f = math.min; f(1, null);  -->  the call must be math.min(number, ...)
sqrt(4);  -->  undefined global 'sqrt'; import "math" has math.sqrt
type(1); var type;  -->  undefined global 'type'
var x = 1; x /= 0;  -->  division by zero
func f() { return g(); } f(); func g() {}  -->  undefined global 'g'
class A {} A().m(); method (a A) m() {}  -->  undefined property
[0; 1e18];  -->  out of memory
"""
# The error is at the token after the "@".
SYNTAX_ERRORS = r"""
@#{ #{ }# print 1;
print @1e;
print @.5;
print 5.@;
print 0@x10;
print @"open;
print "a@\q";
print "${@}";
print "${1 @2}";
x * @= 2;
a @&& b;
print [1,@];
f(1,@);
print {1: 2,@};
func f(a,@) {}
@;
a + b @= 1;
@++1;
f()@--;
@return;
class A {} method (a A) init() { @return 1; }
while (1) func() { @break; };
while (1) defer @continue;
@this;
class A {} method (a A) m() { defer print @this; }
class A {} method (a A) m() { this @= 1; }
{ var a; func @a() {} }
func f(a, @a) {}
{ var a = 1; { var a = @a; } }
{ var f = func() { @f(); }; }
switch (1) { default => {} @default => {} }
if (1) @var x;
import @"${1}";
print a.@print;
print 1 @print "open
{ print 1;@
"""


def table(text):
    return [line.replace("NAN", NAN).split("  -->  ") for line in text.strip().splitlines()]


@pytest.mark.parametrize(("text", "expected"), table(RULES))
def test_rule(text, expected):
    assert printed(text) == expected
    with asserting_types():
        assert printed(text, eager="gc" not in text and "i++" not in text) == expected
    with without_inference():
        assert printed(text) == expected


@pytest.mark.parametrize("lowering", [nullcontext, without_inference])
@pytest.mark.parametrize(("text", "phrase"), table(ERRORS))
def test_run_time_error(text, phrase, lowering):
    with lowering(), pytest.raises(jitvm.Trap) as caught:
        start(f"print 1;\n{text}\nprint 2;", limits=jitvm.Limits(call_depth=500)).run()
    assert phrase in caught.value.message
    assert (caught.value.location.line, caught.value.result.output) == (2, "1\n")


@pytest.mark.parametrize("text", SYNTAX_ERRORS.strip().splitlines())
def test_syntax_error(text):
    with pytest.raises(jitvm.LoadError, match=rf"test.cies:2:{text.index('@') + 1}: syntax error"):
        start("\n" + text.replace("@", ""))


def test_a_backtrace_names_script_functions_only():
    text = "class A {}\nmethod (a A) init() {\n  [].pop();\n}\nfunc make(c) { c(); }\nmake(A);"
    with pytest.raises(jitvm.Trap) as caught:
        start(text).run()
    calls = [(call.function, call.location.line) for call in caught.value.backtrace]
    assert calls == [("A.init", 3), ("make", 5), ("<script>", 6)]


def test_slices_are_pythons():
    bounds = [None, -9, -5, -1, 0, 2, 5, 10**12]
    cases = [(a, b, c) for a in bounds for b in bounds for c in (None, 2, -1, -3, -(10**12))]
    sliced = jitvm.Script("func f(x, a, b, c) { return x[a:b:c]; }", jit=False).get("f")
    for whole in ("abcde", [1, 2, 3, 4, 5]):
        assert [sliced(whole, *case) for case in cases] == [whole[slice(*case)] for case in cases]


@pytest.mark.parametrize("divisor", [1, 3, -7, 49, 1024, 1048573, 2**53 - 1, 2.5])
def test_remainders_are_fmod(divisor):
    rng = random.Random(1)
    multiples = [float(rng.getrandbits(bits) * divisor) for bits in range(0, 64, 2)]
    values = [
        v for m in multiples for v in (m, -m, m - 1, math.nextafter(m, 0), math.nextafter(-m, -math.inf))
    ]
    both = jitvm.Script(f"func f(x, y) {{ return [x % {divisor}, x % y]; }}", jit=False).get("f")
    assert [both(value, divisor) for value in values] == [[math.fmod(value, divisor)] * 2 for value in values]


def test_numbers_to_text_and_back_are_as_in_c():
    rng = random.Random(2)
    values = [rng.uniform(-1, 1) * 10.0 ** rng.randint(-6, 16) for _ in range(120)]
    values += [
        float(f"{rng.randrange(10**13, 10**14)}5e-{rng.randint(2, 19)}") for _ in range(40)
    ]  # near ties
    values += [0.1, 1e-4, 9.99999999999999e-5, 0.999999999999999, 9999999999999.99, 1e13 + 0.5, 2.0**53]
    script = jitvm.Script('func text(x) { return "${x}"; } var read = number;', jit=False, cache=False)
    assert [script.call("text", value) for value in values] == [number_text(value) for value in values]
    numerals = [
        *map(repr, values),
        *(f"{value:.9e}" for value in values),
        "9007199254740993",
        "1e23",
        "0e99999999999",
    ]
    assert [script.call("read", numeral) for numeral in numerals] == [float(numeral) for numeral in numerals]


def test_maps_and_sorting_are_as_in_python():
    rng, table = random.Random(3), {}
    steps = [
        [rng.choice([rng.randrange(40), f"key {rng.randrange(40)}"]), rng.random() < 0.6] for _ in range(600)
    ]
    for number, (key, stores) in enumerate(steps):
        table.update({key: number}) if stores else table.pop(key, None)
    text = """func play(steps) {
        var m = {}; var n = 0; for (var s : steps) { if (s[1]) m[s[0]] = n; else m.remove(s[0]); n++; } return [m, m.size()]; }
        func sorted(l) { return l.sort(); }"""
    script = jitvm.Script(text, jit=False, cache=False)
    played, size = script.call("play", steps)
    assert (list(played.items()), size) == (list(table.items()), len(table))
    for length in (1, 2, 3, 8, 37):
        for items in (
            [rng.random() for _ in range(length)],
            ["a" * rng.randrange(12) + rng.choice("\0b") for _ in range(length)],
        ):
            assert script.call("sorted", items) == sorted(items)


def test_wide_functions():
    names = [f"p{n}" for n in range(254)]
    locals_ = "".join(f"var v{n} = {n};" for n in range(250))
    items = ", ".join(f"v{n}" for n in range(250))
    text = f"""
        func last({", ".join(names)}) {{ return p0 + p253; }}
        func f() {{ {locals_} return last({items}, 0, 0, 0, func() {{ return [{items}][-1]; }}()); }}
        print f();"""
    assert printed(text) == "249"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("print " + "1 + " * 3000 + "1;", "3001"),
        ("var x = 0; print " + "x or " * 3000 + "5;", "5"),
        ("var x = 0; if (" + "x or " * 3000 + "1) print 5;", "5"),
        ("var x = 0; " + "if (x) print 0; else " * 2000 + "print 5;", "5"),
        ("var x = 0; print " + "x ? 0 : " * 2000 + "5;", "5"),
        ("func f() { return f; } print f" + "()" * 2000 + ";", "<fn f>"),
        ("print " + "(" * 150 + "5" + ")" * 150 + ";", "5"),
        ("{" * 150 + "print 5;" + "}" * 150, "5"),
        ("".join(f"{{ var v{n} = 0; }}" for n in range(5000)) + "print 5;", "5"),
        ("", ""),
    ],
    ids=range(10),
)
def test_long_scripts(text, expected):
    assert printed(text) == expected


@pytest.mark.parametrize(
    "opening", ["(", "[", "{", "-", "!", "f(", "x = ", '"${', "func f() {", "if (1) ", "defer "]
)
def test_endless_nesting_is_an_error(opening):
    with pytest.raises(jitvm.LoadError, match="syntax error: nested"):
        start((opening + " ") * 3000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    with pytest.raises(jitvm.Trap, match=r"test.cies:3:1: undefined global.*\n +3 \| oops;\n") as caught:
        start(newline.join(["# note", 'print "é";', "oops;", ""]).encode(encoding)).run()
    assert caught.value.result.output == "é\n"


def test_strings_are_the_bytes_of_utf8():
    assert printed(b'print "\xe9t\xe9".len();') == "5"
    with pytest.raises(jitvm.LoadError, match="starts as UTF-16"):
        start(codecs.BOM_UTF16_LE + b"odd")


def test_listing():
    text = 'func f(a) {\n  return a < 2;\n}\nprint "x\x1b";'
    lines = [" ".join(line.split()) for line in script.listing(start(text).program).splitlines()]
    assert 'K[1] = "x?"' in lines
    assert lines[lines.index("f at test.cies:1: arity 1, registers 3, upvalues 0") + 3 :] == [
        "0 2 00000201 LOADK 2 0 ; 2",
        "1 2 02010116 LT 1 1 2",
        "2 2 01010202 LOADBOOL 2 1 1",
        "3 2 00000202 LOADBOOL 2 0 0",
        "4 2 0002021f RETURN 2 2",
    ]
