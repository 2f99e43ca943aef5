"""`mpeg steady` against Storm's defaults. An error is the distance from our answer at a thousandth of the tolerance."""

from functools import partial

from measuring import mpeg, side_by_side, storm, table


def run() -> str:
    rows: list[list[object]] = []
    for model, parameter, size in (("kanban", "t", 4), ("tandem", "c", 127)):
        setting = {parameter: size}
        ours, theirs = side_by_side(partial(mpeg, "steady", model, **setting), partial(storm, "steady", model, size))
        ((measure, their_value),) = theirs.output["measures"].items()
        value = ours.output["measures"][measure]
        reference = mpeg("steady", model, "--tolerance", "1e-13", **setting).output["measures"][measure]
        answers = [f"{number:.11g} (error {abs(number - reference):.0e})" for number in (value, their_value)]
        ratio = f"{ours.seconds / theirs.seconds:.2f}"
        rows.append(
            [f"{model} {parameter}={size}", f"{ours.output['states']:,}", ours, answers[0], theirs, answers[1], ratio]
        )
    for model, parameter, size in (("tandem", "c", 255), ("polling", "N", 14)):
        (ours,) = side_by_side(partial(mpeg, "steady", model, **{parameter: size}))
        value = next(iter(ours.output["measures"].values()))
        rows.append(
            [f"{model} {parameter}={size}", f"{ours.output['states']:,}", ours, f"{value:.11g}", "not run", "", ""]
        )
    return table(["model", "states", "mpeg", "its value", "Storm", "its value", "time ratio"], rows)
