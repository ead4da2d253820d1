"""The public API, through the worked example in docs/api.md."""

import re
import runpy
from pathlib import Path

import pytest

import tetherlab

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def run_example(engine):
    Path("video.toml").write_text(block("toml"))
    Path("example.py").write_text(block("python").replace('"both"', repr(engine)))
    example = runpy.run_path("example.py", run_name="__main__")
    means = example["both_ran"].groupby(["engine", "mechanism", "buyer"])["kb"].mean()
    return example, means


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_example_in_the_simulator():
    example, kb = run_example("sim")
    assert kb["sim", "fq", "viewer"] == pytest.approx(12.5 * 120)
    assert kb["sim", "bks", "viewer"] > 1.2 * kb["sim", "fq", "viewer"]
    described = example["results"].facts["scenario"]["buyer"][0]["demand"]
    assert described == {"model": "Video", "rate": 18, "ahead": 5}
    assert sorted(path.name for path in Path().iterdir()) == ["example.py", "video.toml"]


@pytest.mark.kernel
def test_the_example_on_both_engines():
    _, kb = run_example("both")
    assert kb["kernel"].to_dict() == pytest.approx(kb["sim"].to_dict(), rel=0.1)


def test_stored_results_read_back():
    Path("s.toml").write_text(
        'capacity = 5\nduration = 10\n[[buyer]]\nname = "=1+1"\nvalue = 2\n'
        'demand = { model = "constant", rate = 3 }'
    )
    results = tetherlab.run(
        tetherlab.load_scenario("s.toml"), engine="sim", replications=1, out="r"
    )
    stored = tetherlab.load_results("r")
    assert stored.tables["buyers"].equals(results.tables["buyers"])
    assert set(zip(*(stored.tables["buyers"][c] for c in ("buyer", "kb")), strict=True)) == {
        ("=1+1", 30)
    }


@pytest.mark.parametrize("keywords", [{"engine": "ns3"}, {"replications": 1.5}, {"seed": None}])
def test_bad_options(keywords):
    with pytest.raises(tetherlab.BadInput, match=next(iter(keywords))):
        tetherlab.run("efficiency", **{"engine": "sim", **keywords})


def test_every_public_name_is_documented():
    assert all(f"`{name}" in PAGE for name in tetherlab.__all__)
