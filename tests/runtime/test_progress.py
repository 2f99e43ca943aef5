import pytest

from markovpi_eg.runtime import progress


@pytest.mark.parametrize(
    ("marks", "last"),
    [
        ([(0.1, 0.5)], "work: 50%, step 7"),
        ([(10, 0.25)], "work: 25%, step 7, about 30 s left"),
        ([(60, 0.01)], "work: 1%, step 7, about 99 min left"),
        # A slow start is forgotten.
        ([(10, 0.01), (30, 0.02), (70, 0.42), (80, 0.52)], "work: 52%, step 7, about 48 s left"),
    ],
)
def test_the_time_left_follows_the_recent_pace(marks, last, monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", iter([0, *[time for time, _ in marks]]).__next__)
    meter, reports = progress.Meter("work"), []
    with progress.listening(reports.append):
        for _, share in marks:
            meter(share, "step 7")
    monkeypatch.undo()
    assert reports[-1] == last
