"""Random models that make counting hard: aliases, zeros and counted constants as summands, and inline look-alikes."""

import random

_CONSTANTS = {"Y": "", "W": "x", "X": "x", "V": "xy"}  # each may have those before it as summands


def counted_model(seed):
    rng, lines = random.Random(seed), ["channel a @ 1; channel c @ 1; Z = 0;"]
    for at, (name, parameters) in enumerate([*_CONSTANTS.items(), ("U", "x")]):
        lines.append(f"{name}({','.join(parameters)}) = {_sum(rng, parameters * 2, list(_CONSTANTS)[:at])};")
    lines.append(f"L(x) = {rng.choice(['W(a)', 'V(x,x)', 'V(x,a)', 'X(x)', 'Z + W(x)', 'Z'])};")
    lines.append(f"init (new m @ 1)({' | '.join(_process(rng) for _ in range(rng.choice((1, 2, 3))))});")
    lines += [f"measure at{name} = count({name});" for name in rng.sample("ZYWXVLU", rng.choice((1, 2, 3)))]
    return "\n".join([*lines, ""])


def _process(rng):
    return rng.choice(
        [
            f"(new z @ 1)({_sum(rng, 'mzz', _CONSTANTS)})",
            f"(c<{rng.choice('ma')}> | c(u).({_sum(rng, 'muu', _CONSTANTS)}))",
            f"(1).({_sum(rng, 'm', _CONSTANTS)})",
            f"({_sum(rng, 'm', _CONSTANTS)})",
        ]
    )


def _sum(rng, names, constants):
    def call(choices):
        name = rng.choice([*choices, "Z"])
        arity = len({**_CONSTANTS, "L": "x", "Z": ""}[name])
        return f"{name}({','.join(rng.choices(names + 'a', k=arity))})"

    def summand():
        channel, then = rng.choice(names + "a"), rng.choice([call([*_CONSTANTS, "L"]), "0"])
        prefixed = [f"{channel}().{then}", f"{channel}<>", f"(1).{then}", f"(1).tau.{then}", "(2).0"]
        return rng.choice([*prefixed, *[call(constants)] * 3])

    return " + ".join(summand() for _ in range(rng.choice((1, 1, 2, 2, 3))))
