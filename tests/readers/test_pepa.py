"""PEPA models whose answers have closed forms, the spellings of each tool, and what is refused."""

import pytest

import markovpi_eg
from markovpi_eg import InputError, ModelError, ModelWarning
from support import EXAMPLES, mpeg

SWITCHES = "On = (down, 1).Off; Off = (up, 3).On;\n"


def read(text, **parameters):
    return markovpi_eg.parse(text, parameters, format="pepa")


def steady(text, **parameters):
    """The conversion must agree, for values that it was not made with."""
    found = read(text, **parameters).ctmc().steady().measures
    assert markovpi_eg.parse(read(text).convert().text, parameters).ctmc().steady().measures == pytest.approx(found)
    return found


def first_rates(text):
    chain = read(text).ctmc()
    row = chain.generator.toarray()[0]
    return {chain.states[state]: row[state] for state in range(1, len(row)) if row[state]}


def test_the_slower_side_sets_the_rate_and_each_side_shares_it_out():
    text = "P = (a, 1).P1 + (a, 3).P2; Q = (a, 1).Stop; P1 = Stop; P2 = Stop; P <a> Q[2]"
    assert first_rates(text) == {"Q | P1 | Stop": 0.5, "Q | P2 | Stop": 1.5}


def test_passive_weights_share_out_the_active_rate_through_nested_cooperations():
    text = "P = (a, 6).Stop; Q = (a, T).X + (a, 2 * T).Y; R = (a, 5 * infty).R; X = Stop; Y = Stop; P <a> (Q <a> R)"
    assert sorted(first_rates(text).values()) == [2, 4]


def test_a_hidden_action_takes_no_partner_and_counts_as_tau():
    found = steady(SWITCHES + "Boss = (down, 9).Boss; On/<down> <down> Boss")
    assert found == pytest.approx({"down": 0, "up": 0.75, "tau": 0.75, "On": 0.75, "Off": 0.25, "Boss": 1})


def test_the_wildcard_shares_what_both_sides_have():
    assert steady(SWITCHES + "Mender = (up, 1).Mender + (rest, 2).Mender; On <*> Mender")["up"] == pytest.approx(0.5)


def test_a_large_array_is_a_population():
    chain = read(SWITCHES + "n = 10000; On[n] || Off").ctmc()
    assert len(chain.states) == 10_002 and chain.states[0] == "Off | On^10000"
    assert chain.steady().measures["On"] == pytest.approx(0.75 * 10_001)


@pytest.mark.parametrize("system", ["On[30][up]", "On[30, {up}]", " <up> ".join(["On"] * 30)])
def test_like_components_that_cooperate_are_counted_too(system):
    chain = read(SWITCHES + system).ctmc()
    assert len(chain.states) == 31
    assert chain.steady().measures["up"] == pytest.approx(1 / (sum(1 / n for n in range(1, 31)) + 1 / 3))


def test_copies_of_a_cooperation_are_kept_apart_with_a_warning_and_keep_their_number():
    text = SWITCHES + "n = 2; Mender = (up, T).Mender; Pair = On <up> Mender; Pair[n]"
    with pytest.warns(ModelWarning, match="kept apart"):
        chain, converted = read(text, n=3).ctmc(), read(text).convert().text
    assert chain.steady().measures["On"] == pytest.approx(2.25)
    assert {*chain.states[0].split(" | ")} == {f"{name}@{n}" for name in ("On", "Mender") for n in (1, 2, 3)}
    with pytest.raises(ModelError):
        markovpi_eg.parse(converted, {"n": 3}).ctmc()


def test_a_rate_of_zero_switches_an_activity_off():
    text = "r = 1; P = (a, r).P + (b, 1).P; Q = (a, 2).Q + (a, r).Q; P <a> Q[2]"
    assert steady(text, r=0) == {"a": 0, "b": 1, "P": 1, "Q": 2}


def test_a_rate_gives_way_to_an_action_of_its_name():
    model = read("go = 2; P' = (go, go).P'; P'")
    assert (model.parameters, model.measures) == ({"go_rate": 2}, ["go", "P'"])


@pytest.mark.parametrize(
    "text",
    [
        "%r = 2.; %s := 6;\n#P = (a, r).Q;\n#Q = (b, infty).P; #R = (b, s).R;\nP <b> R",
        "% r = 7;\n% a comment; of PRISM\nr = 2; #P = (a, r).Q; Q = (b, T).P; R = (b, 6).R; P <b> R;",
        "{- ipc -} P = (a, r).Q; Q = (b, _ 2).P; R = (b, max(1, 9, 6) - 3).R; r = 4 / 2; (P <b> R) / {b}",
        '/* The Plug-in */ P = (a, 2e0)."Q 1"; "Q 1" = (b:c, w).P; w = 2 * infty; R$ = (b:c, 6).R$; P <*> R$ // end',
    ],
)
def test_the_spellings_of_each_tool(text):
    assert steady(text)["a"] == pytest.approx(1.5)


def test_states_and_questions_are_in_the_words_of_the_model():
    model = markovpi_eg.load(EXAMPLES / "clients.pepa", {"clients": 1, "servers": 1, "thinking": 1})
    assert "Client | ((log, logging).Server)" in list(model.ctmc().states)
    results = model.check(["R{(throughput(serve))}=? [ S ]", 'R{"think"}=? [ S ]', "S=? [ count(Client) = 1 ]"]).results
    # The next service waits for the later of the thought and the log.
    assert list(results.values()) == pytest.approx([1 / (1 + 1 / 12 - 1 / 13 + 1 / 4)] * 3)
    assert model.passage("Client == 0", after="serve").mean == pytest.approx(1)
    assert model.passage("Client == 0", after="serve", simulate=True, seed=1).mean == pytest.approx(1, rel=0.03)
    with pytest.raises(InputError, match=r"no action `serv`\. Did you mean"):
        model.passage("Client == 0", after="serv")
    with pytest.raises(ModelError, match="no action `serv`"):
        model.check("R{(throughput(serv))}=? [ S ]")


def test_a_misspelt_action_or_measure_is_named():
    with pytest.warns(ModelWarning, match=r"(?s)no activity has the action `upp`.*`up`"):
        model = read(SWITCHES + "On <upp> On")
    with pytest.raises(ModelError, match="`Of` is no measure or parameter"), pytest.warns(ModelWarning):
        model.passage("Of > 0")


def test_a_sweep_varies_the_size_of_an_array():
    sweep = read(SWITCHES + "n = 1; On[n]").sweep({"n": [4, 8]}, jobs=2)
    assert [point.measures["On"] for point in sweep.points] == pytest.approx([3, 6])


def test_a_passive_action_that_is_never_enabled_needs_no_driver():
    assert steady("P = (a, 1).P + (b, 1).(c, T).P; P <b> Stop")["a"] == 1


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("P = (a, 1).Q;\nQ = (b, infty).P;\nP", "2:5: nothing drives the passive action `b`, in the state Q"),
        ("P = (a, T).P; Q = (a, 1).Q; P/<a> <a> Q", "1:5: nothing drives the passive action `a`"),
        ("P = (a, T).P; Q = (a, 1).Q; (P <> Q) <a> Q", "both actively and passively"),
        ("P = (a, T + 1).P; P", "mixes a passive rate"),
        ("P = (a, 1 / T).P; P", "scaled only by a number"),
        ("P = (a, r).P; P", "1:9: there is no rate `r`"),
        ("P = (a, 1).Q; P", "1:12: there is no component `Q`"),
        ("P = (a, 1).P; P = P; P", "already defined"),
        ("P = Q + (a, 1).P; Q = P; P", "recursion is not guarded: P -> Q -> P"),
        ("P = (a, 1).P; S = P <a> S; S", "`S` is a part of itself"),
        ("P = (a, 1).(P <> P); P", "cannot follow a prefix"),
        ("P = (a, 1).P; P[1.5]", "must be a whole number, and is 1.5"),
        ("P = (a, 1).P; P <tau> P", "`tau` is silent"),
        ("P = (a, 1).P;", "the system equation is missing"),
        ("", "the system equation is missing"),
        ("P = (a, 1).P\nQ = P; Q", "a `;` is missing"),
        ("N = 3; P = (a, 1).P; P[N]", "Start a rate with a small letter"),
        ("P = (a, 1).q; P", "A component starts with a capital"),
        ("P = (A, 1).P; P", "A component starts with a capital"),
        ("P = (a, 1).P; P | P", "`P || Q`"),
        ("% flow = rate * p;\nP = (a, 1).P; P", "If it is a comment"),
        ("P = a.P; P", "an immediate action is not supported"),
        ("P = (a, immediate).P; P", "an immediate action is not supported"),
        ("P = (a, 2 * P).P; P", "a functional rate is not supported"),
        ("P = (a, if P then 1 else 2).P; P", "`if` is not supported"),
        ("P = (a, 1).P; /* P", "this comment does not end"),
        ("P = (a, 1).P; P[200][a]", "over 128 components take `a` together"),
        ("P = (a, 1).P; P[1000000000][b, a]", "limit"),
        ("P0 = (a, 1).P0;" + "".join(f"P{n + 1} = P{n} + P{n};" for n in range(60)) + "P60", "past the limit"),
        ("P0 = (a, 1).P0;" + "".join(f"P{n + 1} = P{n} <> P{n};" for n in range(60)) + "P60", "past the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named_with_its_place(text, says, tmp_path):
    (path := tmp_path / "model.pepa").write_text(text)
    result = mpeg("steady", path)
    assert result.exit_code == 2 and says in result.stderr, result.stderr
