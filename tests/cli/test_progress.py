from sep.cli.terminal import Pace, progress


def test_time_left_leaves_out_compiling_and_stored_periods():
    now = 0.0
    pace = Pace("periods", clock=lambda: now)
    pace.update(4000, 10_000)
    now = 20.0
    pace.update(4100, 10_000)
    now = 29.0
    pace.update(5000, 10_000)
    assert str(pace) == "5,000 of 10,000 periods, 0:00:50 left"
    assert pace.outcome() == "5,000 of 10,000 periods (4,000 were already stored) in 29.0 s"


def test_a_log_gets_few_lines(capsys):
    with progress("toy") as report:
        for done in range(1001):
            report(done, 1000)
    out, err = capsys.readouterr()
    assert out == ""
    assert [line.split(" in ")[0] for line in err.splitlines()] == [
        "toy: 0 of 1,000 periods",
        "toy: 1,000 of 1,000 periods",
    ]


def test_a_terminal_gets_a_bar_with_the_title_as_it_is(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress("[/toy]") as report:
        report(250, 1000)
    err = capsys.readouterr().err
    assert "\r" in err
    assert "[/toy]" in err.split("\r")[1]
