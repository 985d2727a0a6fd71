"""Random scripts that always end, sometimes in a run-time error.

Variables keep to a kind, so that scripts get far, but operands assign to each other's variables, and
now and then an expression has the wrong kind.
"""

import random

PRELUDE = """\
import "math";
var calls = 400;
class Pair { A = 1; B = 2; hidden = 3; Tag = "p"; Any; }
class Other { Tag = "o"; Any = false; B = [4][0]; A = 5; }
method (p Pair) init(a) { p.A = a; this.Extra = a; }
method (p Pair) mix(x) { p.hidden += x; return p.hidden % 97 + this.B; }
method (o Other) init(a) { o.Extra = -a; o.hidden = 0; }
method (o Other) mix(x) { return o.hidden++ - x; }
func same(x) { return later(x); }
func later(x) { return x; }
class Late { Any = 0.5; A = same(6); B = 7; Tag = "late"; }
method (l Late) init(a) { l.Extra = a; }
method (l Late) mix(x) { return x * 2; }
"""
KINDS = ["number", "number", "number", "string", "list", "map", "object", "function", "any", "bag"]
LEAVES = {
    "number": ["0", "1", "2", "3", "7", "-1", "-5", "0.5", "2.75", "100", "1e15", "1e300"],
    "string": ['""', '"a"', '"b,a"', '" Hello, World "', '"' + "long text " * 7 + '"'],
    "list": ["[1]", "[3, 1, 2]", "[0.5; 4]"],
    "map": ['{"a": 1, 2: 3}', '{"a": 4, "b": 5}', '{"b": 0.5, "a": 6, "long": 7}'],
    "bag": ["[null]", '["a", 1]'],  # a list of anything
    "object": ["Pair(4)", "Other(6)", "Late(8)"],
    "function": ["Pair(2).mix", "(func(x) { return -x; })"],
    "any": ["null", "true", "false", "0", '"a"', "(1e308 * 10 - 1e308 * 10)"],
}
# <kind> is an expression, and <=kind> a place to assign one to.
FORMS = {
    "number": """
        <number> + <number>; <number> + <number>; <number> - <number>; <number> * <number>; -(<number>)
        <number> / 4; <number> / (<list>.size() + 1); <number> % 7; <number> % 49; <number> % -3
        <number> % 2.5; <number> % <list>.size(); <=number> = <number>
        <=number> += <number>; <=number> -= <number>
        <=number>++; --<=number>; <any> ? <number> : <number>; <number> and <number>; <number> or <number>
        <list>[0]; <list>[-1]; <list>[0.9]; <map>["a"]; <map>.get(2, 9); <object>.A; <object>.B
        <object>.Extra
        <object>.mix(<number>); <function>(<number>); <number> |> <function>; <string>.len()
        <string>.find(<string>); <list>.push(<number>); <=number> *= <number>
        <=number> /= 2; <=number> %= 5; <map>.size(); <map>.get(<string>, 0); (<string> + "z").byte(-1)
        math.floor(<number>); math.abs(<number>)
        math.max(<number>, <number>); number("${<number>}") or 0; <bag>.push(<any>)""",
    "string": """
        <string> + <any>; <number> + <string>; "<${<any>}|${<number>}>"; "${<any>}${<any>}."
        "${<number>} ${<any>}"; <string>.upper(); <string>.trim()
        <string>.lower(); <string>[1:]; <string>[::-2]; <string>.sub(-3); <string>.replace("a", "<>")
        <string>.split(",")[0]; <object>.Tag; <=string> = <string>[:90]; (<string> + "z")[-1]
        <string> + <string> + <number> + <string> + <any>; (<=string> += <string> + <string>)[:70]
        type(<any>); <bag>.join(<string>)[:80]; char(97)""",
    "list": """
        [<number>, <number>]; <list>[:5]; <list>[::-1]; [<number>; 3]; <=list> = <list>; [2, 7, 1].sort()""",
    "bag": '[<any>, <any>]; <bag>[:4]; <=bag> = <bag>; <map>.keys(); <string>.split(",")',
    "map": """
        {"a": <number>, 2: <number>, "" + <string>: <number>}; <=map> = <map>; {"b": <number>, "a": <number>}
        <any> ? <map> : <map>""",
    "object": "Pair(<number>); Other(<number>); <any> ? <object> : <object>; <=object> = <object>",
    "function": "<object>.mix; <=function> = <function>",
    "any": """
        <number>; <string>; <list>; <number> < <number>; <number> >= <number>; <number> > <number>
        <number> <= <number>; <any> == <any>; <any> != <any>; <list> == <list>; <string> == <string>; !<any>
        <any> and <any>; <any> or <any>; <=any> = <any>; <object> == <object>; same(<any>); <bag>[0]
        <bag>[-1]; <object>.Any; <map>.has(<string>); <map>.remove("b"); <map>.remove(2); <map>.get("b")
        <any> ? <any> : <any>; <string> == <any>; <string>[:1] == "a"; <map>.get("long")""",
}
PLACES = {
    "number": ["<list>[0]", "<list>[-1]", '<map>["a"]', "<object>.A", "<object>.Extra"],
    "any": ["<bag>[0]", "<object>.Any"],
}


def generate(rng: random.Random) -> str:
    writer = Writer(rng)
    lines = [writer.declaration(kind) for kind in KINDS]
    lines += [writer.statement(3) for _ in range(rng.randint(1, 4))]
    lines.append(f"for (var turn = 0; turn < {rng.randint(3, 12)}; turn++) {writer.loop_body(2)}")
    return PRELUDE + "\n".join(lines + [f"print {name};" for name in writer.scopes[0]]) + "\n"


class Writer:
    def __init__(self, rng):
        self.rng = rng
        self.scopes = [{}]
        self.names = 0
        self.in_loop = self.in_function = False

    def fresh(self):
        self.names += 1
        return f"v{self.names}"

    def visible(self, kind):
        return [name for scope in self.scopes for name, its in scope.items() if its == kind][-4:]

    def fill(self, form, depth):
        for kind in LEAVES:
            while f"<{kind}>" in form:
                form = form.replace(f"<{kind}>", self.expression(kind, depth), 1)
            while f"<={kind}>" in form:
                place = self.rng.choice(self.visible(kind) * 3 + PLACES.get(kind, []) or [f"spare_{kind}"])
                form = form.replace(f"<={kind}>", self.fill(place, depth), 1)
        return form

    def expression(self, kind, depth=3):
        rng = self.rng
        if rng.random() < 0.001:
            kind = "any"
        if depth <= 0 or rng.random() < 0.25:
            return f"({rng.choice(self.visible(kind) * 5 + LEAVES[kind])})"
        if kind == "function" and rng.random() < 0.5:
            return f"(func{self.function(depth - 2)})"
        forms = FORMS[kind].strip().replace("; 3]", "\0").replace("\n", ";").split(";")
        return "(" + self.fill(rng.choice(forms).strip().replace("\0", "; 3]"), depth - 1) + ")"

    def function(self, depth):
        name, outer = self.fresh(), (self.in_loop, self.in_function)
        self.in_loop, self.in_function = False, True
        self.scopes.append({name: "number"})
        body = " ".join(self.statement(depth) for _ in range(self.rng.randint(0, 3)))
        text = (
            f"({name}) {{ if (calls-- < 0) return 1; {body} return {self.expression('number', depth + 1)}; }}"
        )
        self.scopes.pop()
        self.in_loop, self.in_function = outer
        return text

    def declaration(self, kind):
        name = self.fresh()
        if kind == "function" and self.rng.random() < 0.7:
            text = f"func {name}{self.function(1)}"
        else:
            text = f"var {name} = {self.expression(kind, 2)};"
        self.scopes[-1][name] = kind
        return text

    def block(self, depth, **variables):
        self.scopes.append(variables)
        body = "\n".join(self.statement(depth - 1) for _ in range(self.rng.randint(1, 4)))
        self.scopes.pop()
        return f"{{\n{body}\n}}"

    def loop_body(self, depth, **variables):
        outer, self.in_loop = self.in_loop, True
        text = self.block(depth, **variables)
        self.in_loop = outer
        return text

    def statement(self, depth):
        rng, name = self.rng, self.fresh()
        match rng.randrange(15 if depth > 0 else 9):
            case 0 | 1:
                return self.declaration(rng.choice(KINDS))
            case 2 | 3:
                return f"print {self.expression(rng.choice(KINDS))};"
            case 4:
                return self.fill(
                    rng.choice(
                        [
                            '<map>["" + <string>] = <number>;',
                            "<map>[<list>.size()] = 1;",
                            '<map>["b"] = 0.25;',
                        ]
                    ),
                    2,
                )
            case 5 if self.in_loop or self.in_function:
                leave = rng.choice(["break", "continue"]) if self.in_loop else "return <number>"
                return self.fill(f"if (<any> and <any>) {leave};", 2)
            case 9:
                return f"if ({self.expression('any')}) {self.block(depth)} else {self.block(depth)}"
            case 10:
                return f"for (var {name} = 0; {name} < {rng.randint(1, 4)}; {name}++) {self.loop_body(depth)}"
            case 11:
                kind, subject = rng.choice([("number", "<list>[:3]"), ("string", "<string>[:3]")])
                return f"for (var {name} : {self.fill(subject, 2)}) {self.loop_body(depth, **{name: kind})}"
            case 12:
                head, value = (
                    self.fill("switch (<number> % 3) { 0, <number> =>", 2),
                    self.expression("any", 1),
                )
                return f"{head} {self.block(depth)} default => {self.block(depth)} {value} => print 0; }}"
            case 13:
                return self.fill("defer print <any>;", 2)
            case 14:
                return self.fill(f"for (var {name} : <map>) print {name};", 1)
        return f"{self.expression(rng.choice(KINDS))};"
