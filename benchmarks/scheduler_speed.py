"""`mpeg check` over schedulers against Storm's sound methods. Both work to a relative 1e-6."""

from functools import partial

from measuring import mpeg, side_by_side, storm, table

PLACES, PRECISION = 58, 1e-6
QUERIES = ('R{"jobs"}min=? [ LRA ]', 'Tmax=? [ F "full" ]', f'Pmin=? [ F<={PLACES} "full" ]')


def run() -> str:
    rows = []
    for query in QUERIES:
        ours, theirs = side_by_side(
            partial(mpeg, "check", "balancer", query, "--tolerance", PRECISION, K=PLACES),
            partial(storm, "check", "balancer", PLACES, "--query", query),
        )
        value, bound = ours.output["results"][query], ours.output["error_bounds"][query]
        assert bound <= PRECISION * value, query
        answers = f"{value:.10g} ± {bound:.0e}", f"{theirs.output['measures'][query]:.10g}"
        rows.append([f"`{query}`", ours, answers[0], theirs, answers[1], f"{ours.seconds / theirs.seconds:.2f}"])
    return table(["query", "mpeg", "its value", "Storm", "its value", "time ratio"], rows)
