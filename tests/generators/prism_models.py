"""Random PRISM models, in which some modules are interchangeable, or nearly so.

In a Markov automaton, each instantaneous command clears its module's `armed`, which only a delay sets. So time passes.
"""

import random


class Model:
    def __init__(self, seed):
        self._random = choose = random.Random(seed)
        self.is_automaton, is_large = seed % 3 == 2, seed % 5 == 4
        self._copies = range(1, (2 if is_large else choose.choice([2, 3, 3, 4])) + 1)
        self._top, self._last = 2, 400 if is_large and not self.is_automaton else 3
        self._has_global, self._is_skewed = choose.random() < 0.4, choose.random() < 0.25
        self._starts_armed, self._may_stop = choose.choice(["true", "false"]), choose.random() < 0.3
        self.text = "\n".join([*self._heading(), *self._workers(), *self._boss(), *self._measures()]) + "\n"

    def queries(self):
        """Each as mpeg and as Storm read it."""
        if self.is_automaton:
            forms = [
                'P{}=? [ "safe" U "goal" ]',
                'T{}=? [ F "goal" ]',
                'R{{"cost"}}{}=? [ F "goal" ]',
                'LRA{}=? [ "safe" ]',
            ]
            return [form.format(optimum) for form in forms for optimum in ("min", "max")]
        return [
            'P=? [ "safe" U<=0.7 "goal" ]', 'P=? [ "safe" U "goal" ]', 'T=? [ F "goal" ]', 'LRA=? [ "safe" ]',
            'R{"cost"}=? [ C<=1.5 ]', 'R{"cost"}=? [ F "goal" ]', 'P=? [ X "safe" ]', 'P=? [ F<=2 "deadlock" ]',
            'P=? [ F<=1 x1=1 & y>0 ]',
        ]  # fmt: skip

    def _heading(self):
        yield "ma" if self.is_automaton else "ctmc"
        yield f"const int last = {self._last};\nconst double r = 3/4;\nconst bool on = true;"
        if self._has_global:
            yield "global g : [0..2] init 1;"

    def _workers(self):
        commands = [self._command("x@", self._top, "armed@", "") for _ in range(self._random.randint(2, 3))]
        for action in ("ask@", "tell@", "all"):
            commands += [
                self._command("x@", self._top, "armed@", action)
                for _ in range(self._random.randint(action != "all", 1))
            ]
        commands.append(self._delay(self._going("x@"), "x@", f"mod(x@ + 1, {self._top + 1})", "armed@"))
        for copy in self._copies:
            body = "\n".join(
                [f"  x@ : [0..{self._top}];", f"  armed@ : bool init {self._starts_armed};", *commands]
            ).replace("@", str(copy))
            if copy == 2 and self._is_skewed:
                body += "\n" + self._command("x2", self._top, "armed2", "").replace("@", "2")
            if copy == 1 or "x1" in "".join(commands) or self._is_skewed:
                yield f"module worker{copy}\n{body}\nendmodule"
            else:
                renaming = ", ".join(f"{name}1={name}{copy}" for name in ("x", "armed", "ask", "tell"))
                yield f"module worker{copy} = worker1 [{renaming}] endmodule"

    def _boss(self):
        yield "module boss\n  y : [0..last];\n  ready : bool;"
        for action in ("", "ask@", "tell@", "all"):
            for _ in range(self._random.randint(action == "", 2)):
                command = self._command("y", "last", "ready", action)
                yield from {command.replace("@", str(copy)): None for copy in self._copies}
        yield self._delay(self._going("y"), "y", "mod(y + 1, last + 1)", "ready")
        yield "endmodule"

    def _measures(self):
        yield f'label "goal" = {self._test("y")} & y = {self._random.randint(1, 2)};'
        yield f'label "safe" = y = 0 | {self._test("y")};'
        yield f'rewards "cost"\n  {self._test("y")} : 1 + {self._number("y")};'
        if not self.is_automaton:  # There, Storm earns it once for each delay that is enabled.
            yield f"  [] {self._test('y')} : 0.5;"
        yield from [f"  [ask{copy}] x{copy} < 2 : 1 + x{copy};" for copy in self._copies]
        yield "endrewards"

    def _going(self, own):
        return f"{own} < 2" if self._may_stop else "true"

    def _delay(self, guard, own, value, armed):
        arming = f" & ({armed}'=true)" * self.is_automaton
        return f"  {'<>' if self.is_automaton else '[]'} {guard} -> {self._rate(own)} : ({own}'={value}){arming};"

    def _command(self, own, top, armed, action):
        choose = self._random
        guard = " & ".join(self._test(own) for _ in range(choose.randint(1, 2)))
        updates = [self._update(own, top, action) for _ in range(choose.randint(1, 2))]
        if not self.is_automaton:
            return f"  [{action}] {guard} -> {' + '.join(f'{self._rate(own)} : {update}' for update in updates)};"
        shares = ["1"] if len(updates) == 1 else ["1/4", "r"]
        branches = [f"{share} : {update} & ({armed}'=false)" for share, update in zip(shares, updates, strict=True)]
        return f"  [{action}] {armed} & {guard} -> {' + '.join(branches)};"

    def _update(self, own, top, action):
        choose = self._random
        values = [f"min({own} + 1, {top})", f"max({own} - 1, 0)", "0", "1"] * 3 + [f"min({self._number(own)}, {top})"]
        changes_global = self._has_global and not action and choose.random() < 0.4
        return f"({own}'={choose.choice(values)})" + " & (g'=mod(g + 1, 3))" * changes_global

    def _rate(self, own):
        return self._random.choice(
            ["1", "2.5", "r", f"(1 + min(3, {self._number(own)}))", f"({self._test(own)} ? 2 : r)"]
        )

    def _number(self, own):
        each = self._random.choice(["x{}", "(x{} = 1 ? 1 : 0)"])
        total = "(" + " + ".join(each.format(copy) for copy in self._copies) + ")"
        return self._random.choice([own, own, own, "y", total, "g" if self._has_global else own])

    def _test(self, own):
        choose = self._random
        if choose.random() < 0.12:
            return "(" + choose.choice([" & ", " | "]).join(f"x{copy} < 2" for copy in self._copies) + ")"
        sign = choose.choice(["<", "<=", "!=", "!=", ">=", "="])
        return choose.choice(["({})", "({})", "(on => {})"]).format(
            f"{self._number(own)} {sign} {choose.randint(1, 2)}"
        )
