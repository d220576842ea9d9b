import functools
import json
import operator
from pathlib import Path

import pytest
from matplotlib import pyplot

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import Calibration

STORED = Path(__file__).parents[2] / "data" / "stored" / "closure-v1.json"
NEWEST = STORED.with_name("closure-v2.json")


@pytest.mark.parametrize("path", [STORED, NEWEST], ids=["1", "2"])
def test_a_file_of_each_version_still_gives_its_onset(path, standard_cloud):
    scheme = sbrp.make_scheme("calibrated", file=path, nu=0)
    (score,) = sbrp.compare(standard_cloud, "hall", scheme).scores
    assert abs(score.onset_error(0.1)) < 0.01


def test_saving_what_was_loaded_gives_the_same_small_file(tmp_path):
    Calibration.load(NEWEST).save(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text() == NEWEST.read_text()
    assert NEWEST.stat().st_size < 12_000


def test_version_1_is_migrated_whole(tmp_path):
    Calibration.load(STORED).save(tmp_path / "copy.json")
    old, new = (json.loads(path.read_text()) for path in (STORED, tmp_path / "copy.json"))
    assert (old.pop("format_version"), new.pop("format_version")) == (1, 2)
    assert list(old.pop("network").values()) == list(new.pop("network").values())
    assert {skill.pop("ninth_decile") for skill in new["skill"].values()} == {None}
    assert new == old
    assert Calibration.load(tmp_path / "copy.json").skill == Calibration.load(STORED).skill


def test_a_loaded_closure_draws_its_skill():
    figure = Calibration.load(STORED).plot()
    assert "sb2001 refitted" in [text.get_text() for text in figure.legends[0].texts]
    pyplot.close(figure)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_encoding_does_no_harm(encoding, tmp_path):
    (tmp_path / "edited.json").write_text(STORED.read_text(), encoding, newline="\r\n")
    assert Calibration.load(tmp_path / "edited.json").skill == Calibration.load(STORED).skill


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["format"], "other", "not a closure"),
        (["format_version"], 99, "version 99.* Upgrade sbrp"),
        (["format_version"], 0, "whole number from 1"),
        (["format_version"], True, "cannot be True"),
        (["kernel"], ["hall"], "'kernel' cannot be"),
        (["threshold"], 40, "threshold must be at most"),
        (["threshold"], "4e-5", "not a number"),
        (["range", "nu"], [4, 0], "lowest first"),
        (["range", "radius"], [1e-5], "must hold 2 numbers"),
        (["network"], None, "no 'network.ridges'"),
        (["network", "weights", 0, 0], float("nan"), "holds nan"),
        (["network", "weights", 0, 0], 10**400, "not a number from"),
        (["network", "weights", 0, 1], 99, "could overflow"),
        (["network", "weights", 2, 7], 0.123, "some were changed"),
        (["network", "ridges", 3], [1, 2], "× 5 numbers"),
        (["inputs", "half_width", 0], 0, "from 0.01"),
        (["kernel_table", "cloud_rain", 2, 2], float("inf"), "holds inf"),
        (["skill", "sbrp"], 3, "'skill.sbrp' cannot be"),
        (["skill"], {}, "no 'skill.calibrated"),
        (["skill", "sbrp", "options", "a"], [1], "numbers or text"),
        (["skill", "calibrated", "worst", "t10"], -1, "from 0 to"),
    ],
    ids=lambda it: str(it)[:30],
)
def test_an_edited_value_gets_one_clear_error(place, value, message, tmp_path):
    data = json.loads(STORED.read_text())
    functools.reduce(operator.getitem, place[:-1], data)[place[-1]] = value
    (tmp_path / "edited.json").write_text(json.dumps(data))
    with pytest.raises(sbrp.InputError, match=f"edited.json.*{message}"):
        sbrp.make_scheme("calibrated", file=tmp_path / "edited.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"format": "sbrp closure", "format_ver', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("1" * 100_000, "not valid JSON"),
        ("[1, 2]", "not a closure"),
        ('{"kernel": "hall", "kernel": "long"}', "gives 'kernel' twice"),
        ("[" + "0," * 1_000_000 + "0]", "too large"),
    ],
    ids=lambda it: it[:12],
)
def test_a_damaged_or_foreign_file_gets_one_clear_error(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(sbrp.InputError, match=message):
        Calibration.load(tmp_path / "bad.json")


def test_a_poor_closure_says_so_when_it_is_run(standard_cloud, tmp_path):
    data = json.loads(STORED.read_text())
    data["skill"]["calibrated"]["worst"]["t50"] = 0.25
    (tmp_path / "poor.json").write_text(json.dumps(data))
    scheme = sbrp.make_scheme("calibrated", file=tmp_path / "poor.json")
    with pytest.warns(sbrp.SbrpWarning, match="poor fit: the worst t50 error is 25%"):
        sbrp.simulate(standard_cloud, "hall", scheme, duration=60)
