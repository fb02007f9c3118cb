"""Each delivery is applied once, behind guards, and with a way back."""

import gzip
import io
import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xxhash
from support import ROOT, as_parquet, as_text, edges_of, hidden_files, lay_out, write

import mmrank
from mmrank.store import manifest

LONG_AGO = 10**9, 10**9


def weights(store="store"):
    with mmrank.open(store) as graph:
        graph.verify()
        return {f"{source}{target}": weight for (source, target), weight in edges_of(graph).items()}


def files_of(store):
    return {file.name: file.read_bytes() for file in Path(store).iterdir()}


def summary():
    return json.loads(Path("run.json").read_text())


def as_an_earlier_release_wrote_it(store, **more):
    content = json.loads(Path(store, "manifest.json").read_text())
    for key in ("checksum", "plan", "ledger", "conversion"):
        content.pop(key, None)
    for source in content["sources"]:
        del source["from_store"], source["xxh3_64"], source["rows"]
    Path(store, "ledger.bin").unlink(missing_ok=True)
    write(f"{store}/manifest.json", manifest.encode(content | more))


@pytest.fixture(autouse=True)
def _a_store(_in_its_own_folder):
    lay_out({"days/0.csv": "a,b,1\n", "mon": "a,b,5\n", "tue": "a,b,5\n", "wed": "b,a,1\n"})
    mmrank.convert("days", "store", weight=3).close()


def test_a_batch_is_applied_once_however_many_lie_between(cli):
    for day in range(13):
        cli(f"update store --strict --add mon --batch {day}")
    cli("update store --strict --add tue --batch 0 --summary run.json")
    assert weights() == {"ab": 66}
    assert summary()["skipped"] is True
    assert "update 1 applied the batch '0', with other" in cli("update store --add wed --batch 0", code=3).err
    assert "batch 12" in cli("info store").out


def test_a_batch_in_python():
    for batch in "xyx":
        mmrank.update("store", add=[("a", "b", 2.0)], batch=batch, strict=True).close()
    assert weights() == {"ab": 5}


@pytest.mark.parametrize("option", ["--batch x", "--only-new"])
def test_once_and_once_more_contradict_each_other(option, cli):
    assert "Drop one" in cli(f"update store --add mon --again {option}", code=2).err


@pytest.mark.parametrize("option", ["", "--only-new"])
@pytest.mark.parametrize("is_released", [False, True])
def test_only_new_files_are_read(is_released, option, cli):
    if is_released:
        as_an_earlier_release_wrote_it("store")
    write("days/1.csv", "a,b,5\n"), write("days/2.csv", "")
    cli("update store --strict --add days/1.csv days/2.csv")
    write("days/2.csv", "a,b,6\n")
    for is_skipped in (False, True):
        cli(f"update store --strict --add days {option} --min-rows 1 --summary run.json")
        assert summary()["skipped"] is is_skipped
    assert weights() == {"ab": 12}


@pytest.mark.parametrize("name", ["days/0.csv", "days/1.csv"])
def test_a_file_that_is_fetched_again_is_known_by_its_content(name, cli):
    write("days/1.csv", "a,b,1.0\na,b,0\n")
    cli("update store --add days --only-new")
    os.utime(write(name, Path(name).read_text()), LONG_AGO)
    cli("update store --strict --add days --only-new")
    for changed in ("a,b,2\n", "a,b,1\nb,a,1\n", ""):
        write(name, changed)
        assert Path(name).name in cli("update store --add days --only-new", code=3).err
    assert weights() == {"ab": 2}


@pytest.mark.parametrize("content", [b"a,a,1\n" * 300_000, as_parquet({"src": ["a"], "dst": ["b"], "n": [1]})], ids=len)
def test_a_source_has_the_checksum_of_all_its_bytes(content):
    mmrank.convert(write("whole", content), "store").close()
    (source,) = json.loads(Path("store/manifest.json").read_text())["sources"]
    assert source["xxh3_64"] == xxhash.xxh3_64_hexdigest(content)


def test_files_are_known_after_a_move(cli):
    write("days/1.csv", "a,b,5\n")
    cli("update store --add days --only-new")
    os.makedirs("far/away")
    os.rename("store", "far/away/store")
    cli("update far/away/store --strict --add days --only-new")
    os.rename("days", "far/away/days")
    cli("update far/away/store --strict --add far/away/days --only-new")
    assert weights("far/away/store") == {"ab": 6}


def test_what_a_store_with_no_ledger_may_have_read_is_refused(cli):
    os.utime(write("days/1.csv", "a,b,5\n"), LONG_AGO)
    cli("update store --add days/1.csv")
    as_an_earlier_release_wrote_it("store")
    os.utime(write("days/2.csv", "b,a,1\n"), (2 * 10**9, 2 * 10**9))
    assert "1.csv: store is from before" in cli("update store --add days", code=3).err
    os.remove("days/1.csv")
    cli("update store --add days")
    os.utime("days/0.csv", LONG_AGO)
    assert "0.csv: store is from before" in cli("update store --add days", code=3).err
    assert weights() == {"ab": 6, "ba": 1}


@pytest.mark.parametrize(("name", "row"), [("numbers", "8,9\n"), ("updated", "user,item,n\n8,77,1\n")])
def test_a_released_store_takes_the_new_options(name, row, cli):
    shutil.copytree(ROOT / "tests/store/released/1" / name, "old")
    before = weights("old")
    os.utime(write("day", row), (2 * 10**9, 2 * 10**9))
    for _ in range(2):
        cli("update old --strict --add day --batch x --only-new --backup kept --min-rows 1")
    assert len(weights("old")) == len(before) + 1
    assert weights("kept") == before


def test_a_repeat_is_refused_only_where_weights_are_at_stake(cli):
    mmrank.convert("days", "plain").close()
    lay_out({"more/1": "c,d,1\n"})
    for files, code in [("mon", 0), ("mon", 0), ("tue", 3), ("wed", 0), ("mon", 0), ("tue", 3), ("days more", 0)]:
        said = cli(f"update store --strict --add {files}", code=code).err
        assert all(word in said for word in ("tue", "mon, which update 1 read", "--batch", "--again")) == bool(code)
        cli(f"update plain --strict --add {files}")
    assert weights() == {"ab": 6, "ba": 1, "cd": 1}
    cli("update store --again --add mon")
    cli("update store --batch tue --add tue")
    cli("update store --add tue")
    assert weights()["ab"] == 16
    cli("update store --add mon --remove mon")
    assert weights()["ab"] == 5


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.mark.parametrize("option", ["", "--only-new"])
@pytest.mark.parametrize("row", ["a,b,1\n", "a,b,5\n"], ids=["converted", "added"])
@pytest.mark.parametrize(
    "resend",
    [
        str,
        lambda row: gzip.compress(row.encode()),
        lambda row: zipped(old=row, new="x,y,1\n"),
        lambda row: f"from;to;weight\r\n{row.replace(',', ';')}",
        lambda row: as_parquet({"src": ["a"], "dst": ["b"], "weight": [float(row[4])]}),
    ],
    ids=["moved", "gzip", "zip", "another dialect", "Parquet"],
)
def test_the_same_rows_under_another_name_never_count_twice(resend, row, option, cli):
    cli("update store --add mon")
    Path(json.loads(Path("store/manifest.json").read_text())["sources"][0]["path"]).unlink()
    lay_out({"new/again": resend(row), "new/fresh": "c,d,1\n"})
    assert "again: it has the same rows" in cli(f"update store --add new {option}", code=3).err
    assert weights() == {"ab": 6}


def test_two_copies_in_one_update_are_refused(cli):
    assert "tue: it has the same rows as mon" in cli("update store --add mon tue", code=3).err


def as_table(rows):
    return as_parquet(dict(zip(["src", "dst", "weight"], zip(*rows, strict=True), strict=True)))


@pytest.mark.parametrize("count", [1, 5000])
@pytest.mark.parametrize("save", [as_text, lambda rows: gzip.compress(as_text(rows).encode()), as_table])
def test_a_log_that_has_grown_is_refused_and_other_rows_are_a_new_delivery(save, count, cli):
    rows = [("c", f"n{at % 7}", 1) for at in range(count)]
    cli("update store --add", write("log", save(rows)))
    before = weights()
    assert "has grown" in cli("update store --add", write("log", save([*rows, ("c", "d", 1)])), code=3).err
    cli("update store --add", write("log", save([("c", "d", 1), *rows[:1]])))
    assert weights() == before | {"cd": 1, "cn0": before["cn0"] + 1}


def test_a_file_that_had_no_rows_may_grow(cli):
    for text in ("from,to,weight\n", "from,to,weight\nc,d,1\n", "to,from,weight\nd,c,1\n"):
        cli("update store --add", write("log", text))
    assert weights() == {"ab": 1, "cd": 1}


def test_a_file_that_plays_another_part_is_not_left_out(cli):
    for how, expected in [("--add", 1), ("--remove", None), ("--remove", None), ("--add", 1), ("--add", 1)]:
        cli(f"update store {how} wed")
        assert weights().get("ba") == expected
    write("kinds", "src,dst,weight,kind\nc,d,1,x\nd,c,1,y\n")
    for kind in "xyy":
        cli(f"update store --add kinds --where kind={kind}")
    assert weights() == {"ab": 1, "ba": 1, "cd": 1, "dc": 1}


def test_a_removal_that_is_sent_anew_beside_an_addition_still_sets_the_weight(cli):
    for night, weight in enumerate((10, 20, 20, 10, 30)):
        os.utime(write("gone", "a,b\n"), (night, night))
        cli("update store --remove gone --add", write("new", f"a,b,{weight}\n"))
        assert weights() == {"ab": weight}
    write("new", "a,b,30\n"), write("gone", "b,a\na,b\n")
    cli("update store --remove gone --add new")
    write("new", "a,b,30\n"), write("gone", "x,y\n")
    assert "same rows" in cli("update store --remove gone --add new", code=3).err
    assert weights() == {"ab": 30}


def test_a_folder_of_removals_that_is_written_again_beside_new_weights_is_refused(cli):
    line = "update store --add new --remove gone"
    for weight, code in ((5, 0), (7, 3)):
        lay_out({"new/x": f"a,b,{weight}\n", "gone/x": "a,b\n"})
        cli(line, code=code)
    cli(f"{line} --again")
    assert weights() == {"ab": 7}


def test_a_retry_with_an_empty_file_keeps_the_backup(cli):
    for time in (1, 2):
        os.utime(write("gone", "source,target\n"), (time, time)), os.utime("mon", (time, time))
        cli("update store --add mon --remove gone --min-rows 1 --backup kept")
    assert (weights(), weights("kept")) == ({"ab": 6}, {"ab": 1})


def test_an_empty_delivery_is_stopped_every_time(cli):
    cli("update store --add", write("day", ""))
    os.utime("day", LONG_AGO)
    cli("update store --add day --min-rows 1", code=6)


@pytest.fixture
def as_0_3(cli, monkeypatch):
    """Runs an update whose ledger does not say what part each file played."""

    def run(line):
        with monkeypatch.context() as patch:
            patch.setattr("mmrank.jobs.updating.history.entries_with", lambda *_: [])
            cli(line)

    return run


def test_a_retry_of_an_earlier_release_loses_no_edge(as_0_3, cli):
    as_0_3(line := f"update store --remove {write('gone', 'a,b')} --add mon")
    cli(line)
    assert weights() == {"ab": 5}


def test_a_file_that_an_earlier_release_read_may_play_another_part(as_0_3, cli):
    as_0_3("update store --add wed")
    cli("update store --remove wed")
    assert weights() == {"ab": 1}
    as_0_3("update store --remove mon")
    assert "--again" in cli("update store --add mon", code=3).err


def test_a_folder_of_removals_that_an_earlier_release_read_is_not_applied_again(as_0_3, cli):
    lay_out({"gone/1": "a,b\n"})
    as_0_3("update store --remove gone --only-new")
    write("days/1.csv", "a,b,7\n")
    line = "update store --add days --remove gone"
    assert "--only-new" in cli(line, code=3).err
    for _ in range(2):
        cli(f"{line} --only-new")
    assert weights() == {"ab": 7}


def test_changes_with_no_header_are_not_turned_round_for_an_earlier_release(cli):
    cli("convert -o old", write("turned", "target,source\na,b\n"))
    as_an_earlier_release_wrote_it("old", head={"names": ["target", "source"]})
    assert "had the target first" in cli("update old --add", write("new", "c,d\n"), code=3).err


def test_a_retry_with_a_file_and_data_in_memory_is_skipped():
    for _ in range(2):
        mmrank.update("store", add=[("c", "d", 1.0)], remove="mon").close()
    assert weights() == {"cd": 1}


def test_the_ledger_of_a_released_store_knows_a_packed_delivery(cli):
    shutil.copytree(ROOT / "tests/store/released/1/ledger", "old")
    names = [f"{'the_paper_' * 9}{end}" for end in ("cited", "citing")]
    header = f"kind,{','.join(names)},n\n"
    lay_out({"new/1.csv.gz": gzip.compress(f"{header}ok,a,c,3\n".encode()), "new/2.csv": f"{header}ok,a,z,1\n"})
    assert "a file that update 1 read" in cli("update old --add new", code=3).err


def test_a_stream_is_known_by_its_content_even_with_only_new():
    for _ in range(2):
        mmrank.update("store", add=[("a", "b", 1.0)], only_new=True).close()
    assert weights() == {"ab": 2}


def test_a_retry_that_drops_isolated_nodes_keeps_the_backup(cli):
    mmrank.update("store", nodes=["lonely"]).close()
    for _ in range(2):
        cli("update store --add days --only-new --drop-isolated --backup old")
    assert (mmrank.open("store").num_nodes, mmrank.open("old").num_nodes) == (2, 3)


@pytest.mark.parametrize("dry_run", ["", "--dry-run"])
@pytest.mark.parametrize(
    "line",
    [
        "--add wed --remove mon --min-rows 3",
        "--add wed --max-growth 0.99",
        "--add days --only-new --batch x --min-rows 1",
    ],
)
def test_a_guard_leaves_the_store_and_the_backup(line, dry_run, cli):
    before = files_of("store")
    assert line.split()[-2] in cli(f"update store {line} {dry_run} --backup old", code=6).err
    assert files_of("store") == before
    assert not os.path.exists("old")
    cli("update store --add wed --remove", write("gone", "x,y\n"), "--min-rows", 2, "--max-growth", 1)


def test_the_guard_of_growth_stops_a_whole_export_but_not_a_busy_night(cli):
    mmrank.convert([("a", "b", 90), ("b", "c", 5), ("c", "a", 5)], "store", weight=3).close()
    line = "update store --max-growth 0.2 --add"
    assert "most edges" in cli(line, write("export", "a,b,91\nb,c,5\nc,a,5\n"), code=6).err
    cli(line, write("busy", "a,b,1\nb,c,1\nc,a,1\n"))
    cli(line, write("heavy", "b,c,500\n"))
    assert weights() == {"ab": 91, "bc": 506, "ca": 6}


def test_the_advice_for_a_file_that_has_changed_works(cli):
    cli("update store --add", write("day", "a,b,2\nb,a,3\n"))
    write("day", "b,a,3\na,b,2\n")
    assert "--again" in cli("update store --add day --only-new", code=3).err
    cli("update store --add day --again")
    assert weights() == {"ab": 5, "ba": 6}


def test_a_dry_run_counts_as_the_real_one_does(cli):
    before, counts = files_of("store"), []
    write("add", "a,c,1\nc,d,1\nd,a,1\n"), write("gone", "x,y\n"), write("spam", "b\n")
    for option in ("--dry-run", ""):
        assert files_of("store") == before
        cli(f"update store --add add --remove gone --remove-nodes spam --batch x --summary run.json {option}")
        counts.append({key: value for key, value in summary().items() if key.startswith(("edges", "nodes"))})
    expected = {"edges_added": 3, "edges_removed": 1, "edges_not_found": 1, "nodes_added": 2, "nodes_removed": 1}
    assert counts == [expected | {"nodes": 3, "edges": 3}] * 2
    assert not hidden_files()


def test_going_back_to_the_backup_takes_the_ledger_back(cli):
    cli("update store --add mon --batch mon --backup old")
    before = files_of("store")
    for _ in range(2):
        cli("update store --add wed --batch tue --backup old")
    assert files_of("old") == before
    shutil.rmtree("store")
    os.rename("old", "store")
    cli("update store --add mon --batch mon")
    cli("update store --add tue --batch tue")
    assert weights() == {"ab": 11}


@pytest.mark.parametrize("place", ["store", "store/old", "days", "mon", "no/where", "."])
def test_a_backup_replaces_nothing_but_a_store(place, cli):
    cli(f"update store --add mon --backup {place}", code=2)
    assert weights() == {"ab": 1}


@pytest.mark.parametrize(
    "line",
    [
        "store --add mon wed --remove gone1 gone2",
        "--add mon wed --remove gone1 gone2 store",
        "--add mon wed store --remove gone1 gone2",
        "--add=mon wed --remove gone1 --remove gone2 --strict store",
        "--remove gone1 gone2 --add mon wed -- store",
        "--threads 1 --remove gone1 gone2 --add mon --add wed store -q",
    ],
)
def test_an_option_takes_all_the_files_that_follow(line, cli):
    write("gone1", "x,y\n"), write("gone2", "a,b\n")
    cli(f"update {line}")
    assert weights() == {"ab": 5, "ba": 1}


def test_unfinished_downloads_wait_for_the_next_update(cli):
    unfinished = ["1.csv.part", "2.csv.crdownload", "3.csv", "3.csv.aria2", "4.csv.download/4.csv", "5.csv._COPYING_"]
    lay_out({f"new/{name}": "x,y,1" for name in unfinished} | {"new/site=a.part/0.csv": "b,a,1\n"})
    assert "unfinished" in cli("convert days new --weight 3 -o store", code=3).err
    assert "6 unfinished downloads" in cli("update store --add new --strict").err
    assert weights() == {"ab": 1, "ba": 1}


def test_the_manifest_does_not_grow_with_the_files_that_updates_read():
    sizes = []
    for count in (1, 300):
        lay_out({f"days/{count}-{hour}.csv": f"a,b,1\nc,{count}-{hour},0\n" for hour in range(count)})
        mmrank.update("store", add="days", only_new=True).close()
        sizes.append(os.path.getsize("store/manifest.json"))
    assert np.diff(sizes) < 250
    assert weights()["ab"] == 302


@pytest.mark.parametrize(("is_moved", "code", "weight"), [(False, 0, 2), (True, 3, 1)])
def test_the_one_row_of_a_conversion_may_occur_again_unless_its_file_was_moved(is_moved, code, weight, cli):
    cli("convert -o store --duplicates count", old := write("old", "a,b\n"))
    write("new", old.read_text())
    if is_moved:
        old.unlink()
    cli("update store --add new", code=code)
    assert edges_of(mmrank.open("store")) == {("a", "b"): weight}
