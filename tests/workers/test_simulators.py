import functools
import hashlib
import io
import sys
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from helpers import real_data, write

import distbandit
from distbandit import InputError
from distbandit.core.prepared import prepare
from distbandit.testing import WorkerContract

RATINGS = [(1, 10, 5), (2, 10, 4), (3, 10, 3), (1, 2, 1), (2, 2, 2), (1, 7, 5)]
TITLES = {10: "Café, The (1999)", 2: "Two (2002)", 7: "Seven (2007)"}


def joined(separator, rows, encoding="utf-8"):
    return "".join(separator.join(map(str, [*row, 0])) + "\n" for row in rows).encode(encoding)


LAYOUTS = {
    "100k": {"u.data": joined("\t", RATINGS), "u.item": joined("|", TITLES.items(), "latin-1")},
    "1m": {"ratings.dat": joined("::", RATINGS), "movies.dat": joined("::", TITLES.items(), "latin-1")},
    "10m": {"ratings.dat": joined("::", RATINGS), "movies.dat": joined("::", TITLES.items())},
    "25m": {
        "ratings.csv": b"userId,movieId,rating,timestamp\n" + joined(",", RATINGS),
        "movies.csv": pd.DataFrame(TITLES.items(), columns=["movieId", "title"]).to_csv(index=False).encode(),
    },
    "saved on Windows": {
        "RATINGS.DAT": joined("::", RATINGS, "utf-16"),
        "Movies.dat": joined("::", TITLES.items(), "utf-16"),
    },
}
LAYOUTS["saved by Excel"] = LAYOUTS["25m"] | {"ratings.csv": b"userId;movieId;rating;time\r\n" + joined(";", RATINGS)}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(f"ml-release/{name}", content)
    return buffer.getvalue()


def load(name, **options):
    return prepare({"horizon": 10**4, "policy": "btsv", "worker": {"name": name, **options}}).instance


def assert_two_and_ten(instance):
    assert (instance.arms, instance.labels) == (["2", "10"], [TITLES[2], TITLES[10]])
    assert instance.means.tolist() == pytest.approx([0.3, 0.8])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_movielens_reads_each_layout_as_a_folder_a_zip_and_a_file(layout):
    files = [write(f"release/{name}", content) for name, content in LAYOUTS[layout].items()]
    for path in ("release", write("release.zip", zipped(LAYOUTS[layout])), files[0]):
        assert_two_and_ten(load("movielens", path=path, min_ratings=2))


def test_movielens_reads_a_summary():
    path = write(
        "summary.csv", f'Title,movieId,Count,avg_rating\n"{TITLES[10]}",10,"3,000",4\nx,7,1,5\n{TITLES[2]},2,20,1.5\n'
    )
    assert_two_and_ten(load("movielens", path=path, top=2))
    with pytest.raises(InputError, match="only their means"):
        load("movielens", path=path, rewards="ratings")


def test_movielens_can_give_the_real_ratings():
    worker = {"name": "movielens", "path": write("u.data", joined("\t", RATINGS)), "rewards": "ratings"}
    result = distbandit.run({"horizon": 3 * 10**9, "policy": "uniform", "seed": 1, "worker": worker}, engine="inline")
    assert result.batches[["reward_min", "reward_max"]].to_numpy().tolist() == [[0.2, 0.4], [1, 1], [0.6, 1]]
    assert result.arms["std"].tolist() == pytest.approx([0.1, 0, 0.2 * (2 / 3) ** 0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ratings.csv", b"userId,movieId,rating,timestamp\n1,1,4,0\n1,1,9,0\n", "ratings.csv:3: the rating is 9"),
        ("ratings.csv", b"userId,movieId,rating,timestamp\n1,1,,0\n", 'ratings.csv:2: "rating" is empty'),
        ("ratings.csv", b"userId,movieId,rating,timestamp\n", "no rows"),
        ("ratings.dat", b"1::1::4::0\n1::1::four::0\n", 'ratings.dat:2: "rating" is "four"'),
        ("ratings.dat", b"1::1::4::0\n", "no movie has 2 ratings; the most is 1"),
        ("ml.zip", zipped(LAYOUTS["1m"])[:100], "not a zip"),
        ("ml.zip", zipped({"README": b""}), "holds none of"),
    ],
    ids=range(7),
)
def test_bad_ratings_are_named(name, content, message):
    with pytest.raises(InputError, match=message):
        load("movielens", path=write(name, content), min_ratings=2)


def test_a_release_is_checked_and_downloaded_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("DISTBANDIT_CACHE", str(tmp_path / "cache"))
    content = zipped(LAYOUTS["1m"])
    write("site/ml-1m.zip.md5", f"MD5 (ml-1m.zip) = {hashlib.md5(content).hexdigest()}\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory="site")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        options = {"release": "ml-1m", "mirror": f"http://127.0.0.1:{server.server_port}", "min_ratings": 2}
        with pytest.raises(InputError, match="404"):
            load("movielens", **options)
        write("site/ml-1m.zip", content[:-1])
        with pytest.raises(InputError, match="does not match its published checksum"):
            load("movielens", **options)
        assert not list(tmp_path.glob("cache/*"))
        write("site/ml-1m.zip", content)
        with monkeypatch.context() as swap, pytest.raises(InputError, match="does not match its published checksum"):
            swap.setattr(sys.modules["distbandit_workers.movielens.download"], "GROUPLENS", options["mirror"])
            load("movielens", **options)
        assert_two_and_ten(load("movielens", **options))
        server.shutdown()
    assert "is not the ml-1m that GroupLens published" in caplog.text
    assert "do not redistribute" in caplog.text
    assert_two_and_ten(load("movielens", **options))


def test_replay_of_pulls_with_a_filter_and_costs():
    path = write("log.csv", "model,ms,week,ok\na,100,1,TRUE\na,300,1.0,true\nb,150,1,True\nb,900,2,true\nb,9,1,false\n")
    worker = {"name": "replay", "path": path, "arm": "model", "reward": "ms", "where": {"week": 1, "ok": True}}
    job = {"horizon": 1000, "seed": 1, "policy": "btsv", "worker": worker, "reward": {"goal": "min"}}
    result = distbandit.run(job, engine="inline")
    assert (result.arms["true_mean"].tolist(), result.best_arm) == ([200, 150], "b")
    assert result.regret == 50 * result.arms["pulls"][0]
    with pytest.raises(InputError, match=r'arm "a" can give 100.0, outside reward.range \[0, 1\]'):
        distbandit.run(job | {"policy": "btsd"})
    with pytest.raises(InputError, match='no row has 3 under "week"'):
        load(**worker | {"where": {"week": 3}})


def test_replay_of_arms_keeps_rows_with_one_name_apart():
    options = {
        "path": write("log.csv", "title,clicks,seen\nA,1,10\nA,2,10\nB,3,10\n"),
        "successes": "clicks",
        "trials": "seen",
    }
    titled = load("replay", **options, arm="title")
    assert titled.arms == titled.labels == ["A", "A #2", "B"]
    instance = load("replay", **options, label="title")
    assert (instance.arms, instance.labels, instance.means.tolist()) == (
        ["0", "1", "2"],
        ["A", "A", "B"],
        [0.1, 0.2, 0.3],
    )
    with pytest.raises(InputError, match=r"log.csv:2: 10 seen in 1 clicks"):
        load("replay", **options | {"successes": "seen", "trials": "clicks"})


def test_the_real_data_sets():
    movies = load("movielens", path=real_data("ml-latest-small"), min_ratings=100)
    assert (len(movies.arms), movies.arms[movies.means.argmax()]) == (138, "318")
    assert movies.means.max() * 5 == pytest.approx(4.429022, abs=1e-6)
    assert len(load("replay", path=real_data("humaneval-results.jsonl"), arm="model", reward="pass1").arms) == 29
    assert (
        len(load("replay", path=real_data("caption-contest-540.csv"), successes="funny", trials="count").arms) == 4475
    )
    first = next(iter(pd.read_csv(path := real_data("upworthy-600.csv")).groupby("clickability_test_id")))
    test = load("replay", path=path, successes="clicks", trials="impressions", where={"clickability_test_id": first[0]})
    assert test.means.tolist() == (first[1]["clicks"] / first[1]["impressions"]).tolist()


class TestContract(WorkerContract):
    @pytest.fixture(autouse=True, params=["bernoulli", "movielens", "replay"])
    def _each(self, request, in_scratch_folder):
        options = {
            "bernoulli": {"means": {"a": 0.2, 7: 0.8}},
            "movielens": {"path": write("u.data", joined("\t", RATINGS))},
            "replay": {"path": write("log.csv", "arm,reward\na,3\na,5\nb,4.5\n")},
        }
        self.job = {"worker": {"name": request.param, **options[request.param]}}
