"""Random models with queries, which are larger than the patience of `--truncate`.

They are birth-death chains whose drift changes sign, and two species that may repress each other, so many have several
modes. Some measures are huge far out.
"""


def birth_death(rng):
    top = rng.randint(600, 1000)
    cuts = sorted(rng.sample(range(5, rng.choice([200, top])), rng.choice([0, 1, 1, 2, 3, 4])))
    loads = [rng.choice([0.3, 0.6, 0.9] if number % 2 == 0 else [1.1, 1.5, 3]) for number in range(len(cuts) + 1)]
    loads = loads[::-1] if rng.random() < 0.2 else loads
    up = "".join(f"if n < {cut} then {load} else " for cut, load in zip(cuts, loads, strict=False)) + str(loads[-1])
    floor = rng.choice(["", "", f" + if n == {rng.randint(0, 6)} then ({rng.choice([0.5, 3])}).0"])
    start = rng.choice(["Q[0]", f"Q[{rng.randint(1, 20)}]", "{1: Q[2], 3: Q[9]}"])
    return f"""
        Q[n] = if n < {top} then ({up}).Q[n+1] + if n > 0 then (1).Q[n-1]{floor};
        init {start};
        measure x = sum Q[n]: n;"""


def two_species(rng):
    top, scale, gain = rng.randint(30, 45), rng.choice([2, 4]), rng.choice([1, 3, 12, 20])
    rate = rng.choice([f"{gain} / (1 + (count(Y)/{scale})**2)", f"0.2 + {gain} * count(X)**2 / (60 + count(X)**2)"])
    rates = [rate.replace("X", own).replace("Y", other) for own, other in ("AB", "BA")]
    return f"""
        GeneA = ((count(A) < {top}) * ({rates[0]})).(A | GeneA); A = (1).0;
        GeneB = ((count(B) < {top}) * ({rates[1]})).(B | GeneB); B = ({rng.choice([1, 1.5])}).0;
        init GeneA | GeneB | A^{rng.randint(0, 12)};
        measure x = count(A) + 2 * count(B);"""


def text_of(rng):
    near, far = rng.randint(1, 25), rng.randint(25, 130)
    return f"""{rng.choice([birth_death, birth_death, two_species])(rng)}
        param near = {near}; param far = {far}; param t = {rng.choice([0.5, 4, 30])};
        measure high = x >= near;
        measure signed = if x > far then -1000 else min(x > 3, 2);
        measure huge = if x > far then 1e40 else 0;
        measure steep = (x > far) * x**8;
        query within = P=? [ F<=t x >= near ];
        query rare = P=? [ x > 0 U<=t x >= far ];
        query ever = P=? [ x > 0 U x >= far ];
        query home = P=? [ x < 700 U x == 0 ];
        query stays = P=? [ G x > 0 ];
        query late = P=? [ x < far U>=t x == 0 ];
        query window = P=? [ G[t, 2*t] x != near ];
        query share = S=? [ high ];
        query time = T=? [ F x >= near | deadlock ];
        query back = T=? [ F x == 0 ];
        query then_ = R{{"signed"}}=? [ I=t ];
        query sum_ = R{{"huge"}}=? [ C<=t ];
        query grows = R{{"steep"}}=? [ I=t ];
        query nested = P=? [ F<=t P>0.31 [ F<=1 x >= near ] ];
        query blind = P=? [ F<=t P>0.47 [ x > 0 U x >= 2 * far ] ];
        query far_off = P=? [ G<=t P>0 [ F x == 2 * far ] ];
        query slow = P=? [ F<=t T>17.3 [ F x == 0 ] ];
        query mode = P=? [ F<=t S>0.53 [ high ] ];
        query earns = P=? [ F<=t R{{"signed"}}<-0.7 [ C<=t ] ];
        query twice = P=? [ F<=1 P>0.2 [ F<=1 P<0.61 [ G<=1 x < near ] ] ];
        query decided = P>0.37 [ F<=t x >= near ];"""
