"""The twin of examples/philosophers.pi, with every philosopher named. Who holds a fork follows from their states."""

THINKING, HUNGRY, HALF, EATING = range(4)


def philosophers_program(size: int) -> str:
    lines = ["ctmc"]
    for seat in range(size):
        own, left, right = (f"p{at % size}" for at in (seat, seat - 1, seat + 1))
        lines += [
            f"module philosopher{seat}",
            f"    {own} : [{THINKING}..{EATING}] init {THINKING};",
            f"    [] {own} = {THINKING} -> 1 : ({own}' = {HUNGRY});",
            f"    [] {own} = {HUNGRY} & {left} != {EATING} -> 10 : ({own}' = {HALF});",
            f"    [] {own} = {HALF} & {right} < {HALF} -> 10 : ({own}' = {EATING});",
            f"    [] {own} = {EATING} -> 2 : ({own}' = {THINKING});",
            "endmodule",
        ]
    lines += ['rewards "eating"', *[f"    p{seat} = {EATING} : 1;" for seat in range(size)], "endrewards"]
    return "\n".join(lines)
