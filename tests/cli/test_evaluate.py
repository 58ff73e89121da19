import json

import pandas as pd
import pytest

from acqd.cli import main
from tests.harness import acqd
from tests.inference.evaluation.trials import CHANNELS, RATE, trial

RECIPE = 'step_ms = 100\n[signals.all]\nfeatures = ["mean"]\nwindows_ms = [200]\n'
FILES = ["day1_a.csv", "day1_b.csv", "day2_a.csv", "day2_b.csv", "--recipe", "plain.toml"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.toml").write_text(RECIPE, encoding="utf-8")
    for name in FILES[:4]:
        (stream,) = trial(name, "abab").streams
        table = pd.DataFrame(stream.values, columns=[channel.name for channel in CHANNELS])
        labels = [label for label in ["[/sit]", "walk"] * 2 for _ in range(2 * RATE)]
        table.assign(time=stream.times, label=labels).to_csv(name, index=False)


def saved(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_evaluate_prints_a_summary_and_writes_both_files(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["evaluate", *FILES, "--split", "day", "--name-pattern", "day{day}_*"])
    result, printed = saved(tmp_path / "evaluation.json"), capsys.readouterr().out
    assert result["score"] > 0.9
    assert f"Accuracy: {result['score']:.1%}" in printed
    assert "Relative fall" in printed
    assert "[/sit]" in (tmp_path / "evaluation.html").read_text(encoding="utf-8")


def test_compare_gives_the_same_in_parallel(tmp_path, capsys):
    sweeps = ["--windows", "20,100", "--vary", "decision.reject=d0,d1", "--set", "decision.vote=3"]
    result = json.loads(acqd("compare", *FILES, *sweeps, "--jobs", 2, "--json", "-o", "out").stdout)
    assert result == saved(tmp_path / "out" / "comparison.json")
    assert result["recipe"]["decision"]["vote"] == 3
    with pytest.raises(SystemExit, match="0"):
        main(["compare", *FILES, *sweeps, "--jobs", "1", "-o", "out"])
    assert "decision.reject" in capsys.readouterr().out
    folds = [
        [variant["folds"] for sweep in own["sweeps"] for variant in sweep["variants"]]
        for own in (result, saved(tmp_path / "out" / "comparison.json"))
    ]
    assert len(folds[0]) == 4 and folds[0] == folds[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", "-o", "day1_a.csv"], "End it in .html"),
        (["evaluate", "-o", "day1_a.csv/report.html"], "cannot be written"),
        (["evaluate", "-o", "notes.html"], "notes.json exists and is no report"),
        (["evaluate", "--split", "person"], "does not say its wearer"),
        (["compare", "--windows", "150ms"], "Give plain numbers"),
        (["compare", "--vary", "decision.vote"], "is not KEY=A,B"),
    ],
)
def test_a_mistake_ends_with_one_message_and_harms_no_file(arguments, message, tmp_path, capsys):
    (tmp_path / "notes.json").write_text('{"mine": 1}', encoding="utf-8")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, *FILES])
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
