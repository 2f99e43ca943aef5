"""Each mistake is reported at its place, marked here by `§`, with its cause and our spelling."""

import pytest

from markovpi_eg import ModelError, parse

MISTAKES = [
    # PRISM
    ("§const double mu = 2;", "no statement starts with `const`", "`param name = 1.5;`"),
    ("param int §N = 3;", "`int` is not needed", "`param name = 1.5;`"),
    ("§[] x=0 -> 1 : (x'=1);", "there are no guarded commands", "`Q[n] = if"),
    ("param r = 1 > 0 §? 1 : 2;", "`c ? a : b` is not our spelling", "`if c then a else b`"),
    ("param r = 1 §& 2;", "`&` is not our spelling", "`and`"),
    ("param r = §!1;", "`!` is not our spelling", "`not`"),
    ("function f(x) = x; A = (§f).A;", "`f` is a function, not a number", "`f(...)`"),
    ("init a() @ (2) §& b();", "a joint input has one weight", "`a() & b() @ (2).P`"),
    ("param r = §ln(2);", "there is no function `ln`", "`log(a)`"),
    ("param r = §pow(2);", "`pow` takes two numbers", ""),
    ("A[n] = if n §= 0 then 0;", "unexpected `=`", "`==`"),
    # Steps with many parties
    ("init a() & b§<>;", "only inputs can be joined", "`a() & b().P`"),
    ("init a<> §& b<>;", "only inputs can be joined", "`a() & b().P`"),
    ("init a() @ §2;", "a weight stands in brackets", "`x<y> @ (2).P`"),
    ("init broadcast a§();", "only an output can be broadcast", "`x(y).P`"),
    # PEPA
    ("P = (a§, 2 * r).P;", "there are no `(action, rate)` pairs", "`(rate).P`"),
    ("P = (a§, 2).P;", "there are no `(action, rate)` pairs", "`(min(r, s * count(a?))).a<>.P`"),
    ("init P §<a, b> Q;", "there is no cooperation set", "`P | Q`"),
    ("init P |§| Q;", "`||` is not our spelling", "`P | Q`"),
    ("init P §/ {a};", "there is no hiding", "`(new x, y) P`"),
    ("P = 0; init §P[3];", "`P` takes 0 indices, not 1", "`P^n`"),
    ("§r = 1.0;", "a constant starts with a capital, and `r` does not", "`param r = ...;`"),
    ("N = §3 * 2;", "a number stands where a process should", "`param N = 3;`"),
    ("§% comment", "this starts no comment", "`#`"),
    # SPiM
    ("init §!a;", "`!a` is not our spelling", "`a<>`"),
    ("A = §?a;", "`?a` is not our spelling", "`a()`"),
    ("A = a§!x;", "`a!` is not our spelling", "`a<y>`"),
    ("A = delay§@1;", "`delay` and `tau` take no rate", "`(rate).P`"),
    ("§new a@1.0:chan", "no statement starts with `new`", "`channel c @ 1.5;`"),
    ("A = c(n).B[§n]; B[i] = 0;", "`n` is a name, not a number", "`c[n]<>`"),
    ("init c<§3>;", "a message holds names, not numbers", "`c[n]<>`"),
    ("init c[1]<x, §-1>;", "a message holds names, not numbers", "`c[n]<>`"),
    ("A[n] = c<n§+1>;", "a message holds names, not numbers", "`c[n]<>`"),
    ("param N = 2; init c<§N>;", "`N` is no channel, which would start with a small letter", "`c[n]<>`"),
    ("init c(§3).0;", "a message holds names, not numbers", "`sum i in 0..K: c[i]().A[i]`"),
    ("A(x) = 0; init A(§3);", "unexpected `3`", "call `A[1]`"),
    # The paper
    ("init §!P;", "only a prefix can be replicated", "`!x(y).P`"),
    ("init (new q -> 1) §!(q).0;", "the stochastic name `q` is replicated", "rate"),
    ("A = §νx.x<>;", "`νx` alone is no process", "`(new x, y) P`"),
    ("A = (new x)§.x<>;", "unexpected `.`", "`(new x) P`"),
    ("A = (§νx).x<>;", "`νx` is no parameter or index", "`(νx) P`"),
    ("A = §mu.A;", "`mu` alone is no process", "`(mu).P`"),
    ("A = §2.A;", "a number stands where a process should", "`(2).P`"),
    ("A = (1).§Nil;", "`Nil` is not defined", "`0`"),
    # Anyone
    ("A = (1).B§\nB = 0;", "a `;` is missing", "`;`"),
    ("A = (1).B§ B = 0;", "a `;` is missing", "`;`"),
    ("init (0§,5).0;", "a decimal comma", "`0.5`"),
    ("A = (1).§a;", "`a` alone is no process", "`A`"),
    ("A = §((1).0;", "this bracket is never closed", "closing"),
    ("A = a<b§.0;", "unexpected `.`", "Expected `>` or `,`."),
    ("A = if 1 §(1).0;", "unexpected `(`", "Expected an operator or `then`."),
    ("A = if 1 then tau + tau §else 0;", "this `else` has no `if`", "(M + N)"),
    ("A = sum i in 1..3: (i).0 + (§i).0;", "`i` stands outside its range", "(M + N)"),
    ("param r = 1 < 2 §< 3;", "comparisons do not chain", "`a < b and b < c`"),
    ("init (ν§if) 0;", "unexpected `if`", "a name"),
    # Faults that are not of syntax
    ("A = B | tau; B = §A;", "recursion is not weakly guarded: A -> B -> A", "prefix"),
    ("init tau + (a<> §| b<>);", "a parallel composition cannot be a summand", "the step that chooses it"),
    ("init a<> + (§new x) b<x>;", "a restriction cannot be a summand", "outwards"),
    ("init §rec X. a<>.X;", "there is no `rec`", "`X = "),
    ("init §μX.a<>.X;", "there is no `rec`", "`X = "),
    ("init §Σ i in 1..2: a[i]<>;", "`Σ` is not our spelling", "`sum i in 1..N: P`"),
    ("init §∏ i in 1..2: a[i]<>;", "`∏` is not our spelling", "`par i in 1..N: P`"),
    ("A = (§erlang(3, 2)).A;", "there is no function `erlang`", "(r).(r).(r).P"),
    ("A = §erlang(3, 2).A;", "there is no function `erlang`", "(r).(r).(r).P"),
    ("init (new q -> 1)((q).0 | §(q).0);", "the stochastic name `q` stands in two delays", "each"),
    ("init (new q -> 1) tau.§(q).0;", "a stochastic name stands under another prefix", "binder"),
    ("init (new q -> 1)(§(q).0)^2;", "the stochastic name `q` is copied", "inside"),
    ("init (new q -> 5) sum §q in 1..1: (q).0;", "`q` is already a stochastic name", "Rename"),
    ("param r = 1 §/ 0;", "division by zero", ""),
    ("param r = 2e-800 §** 0.5;", "this power is irrational, and past the range of float64", ""),
    ("init (new x[1..2]) §x[3]<>;", "the index of `x[3]` is outside its range: its `new` binds only `x[1..2]`", "`%`"),
    ("init (new x[1..2]) §x[1,1]<>;", "the private names `x[...]` take one index, not 2", ""),
    ("init (new x[1..2]) a<§x>;", "`x` is a family of private names here", "`x[i]`"),
    ("init (new x[3§]) 0;", "a family of private names takes one range", "`(new x[1..N]) P`"),
    ("param r = §log(0);", "only a positive number has a logarithm", ""),
    ("param r = §sqrt(-1);", "a negative number has no square root", ""),
    ("param r = §exp(1e9);", "this exponential is irrational, and past the range of float64", ""),
    ("A = p§: A + (1-p): 0;", "a weight stands only in braces", "`{p: P, 1-p: Q}`"),
    ("A = (1-p)§: A + p: 0;", "a weight stands only in braces", "`{p: P, 1-p: Q}`"),
    ("A = {0.3: A + 0.7§: 0};", "commas separate the branches", "`{p: P, 1-p: Q}`"),
    ("A = tau§[0.3].A;", "`tau` takes no weight", "`{p: P, 1-p: Q}`"),
    ("init {a<§> | b<>};", "braces hold a probabilistic choice", "`(` and `)`"),
    ("init {§-1: a<>, 2: b<>};", "a weight cannot be negative, and this is -1", ""),
    ("A = {count(§A): a<>, 1: 0};", "a weight cannot depend on the state", "race"),
    ("A = if count(A) §> 0 then (1).A;", "a guard cannot depend on the state", "`(if count(A) > 0 then r else 0).P`"),
    ("A = if §m then (1).A; measure m = count(A);", "a guard cannot depend on the state", "in a rate"),
    ("A = 0; channel c @ count(§A);", "the state cannot be read here", "the rate of a delay"),
    ("init (§m).0; measure m = throughput(e);", "a rate cannot use `throughput`", ""),
    ("init (§deadlock).0;", "a rate cannot use `deadlock`", ""),
    ("A(c) = (count(§c!)).0;", "`c` is bound here, and only a global channel can be counted", ""),
    ("init event §Served;", "an event's name starts with a small letter", "`event served.P`"),
    ("init [a§==b] 0;", "names cannot be compared by `==`", "`[x=y] M`"),
    ("A[n,m] = [§n=m] a<>;", "`n` is a number, not a name", "`if n > 0 then P`"),
    ("init (new q -> 1) [a=b] §(q).0;", "a stochastic name stands under a match", ""),
    ("A[i] = 0; init A[§0.5];", "an index must be an integer, not 0.5", "`floor`"),
]


@pytest.mark.parametrize(("marked", "cause", "fix"), MISTAKES)
def test_message(marked, cause, fix):
    with pytest.raises(ModelError) as raised:
        parse(marked.replace("§", ""))
    error = raised.value
    assert (error.line, error.column, error.cause) == (1, marked.index("§") + 1, cause)
    assert fix in error.fix
