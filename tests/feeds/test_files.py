"""Finding files, unpacking them, and the limits on them."""

import bz2
import gzip
import io
import json
import lzma
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cleancross.errors import InputError
from cleancross.feeds import blobs, bundle
from cleancross.feeds.files import FileSettings, find_sources
from cleancross.model.parsing import MAX_RECORD_BYTES
from tests.feeds.fix_logs import drop_copy
from tests.feeds.reading import TEMPLATES, as_read, read
from tests.feeds.test_vendors import cmbp, dbn_file
from tests.support.events import clean_rfc, futures, nbbo

EVENTS = sorted(clean_rfc(), key=lambda event: (event["type"] == "nbbo", event["ts"]))


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


def zipped(data):
    return bundle.zipped({"__MACOSX/._day": b"\0", "folder/day": data})


PACKINGS = {
    "gzip": gzip.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "gzip in a zip in a zip": lambda data: zipped(zipped(gzip.compress(data))),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_file_is_known_by_its_content(read_data, packing):
    assert read_data(PACKINGS[packing](lines(EVENTS))).clean == as_read(*EVENTS)


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_truncated_archive_is_reported_by_name(read_data, packing):
    data = PACKINGS[packing](lines(nbbo(n) for n in range(2_000)))
    result = read_data(data[: len(data) * 3 // 4])
    assert "truncated" in result.reasons[-1]
    assert result.rejects[-1].place.source.endswith("/data")


def test_what_comes_before_the_damage_is_kept(read_data):
    result = read_data(gzip.compress(lines(EVENTS))[:-4])
    assert result.events == as_read(*EVENTS)
    assert len(result.rejects) == 1


def parquet_bytes():
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist([nbbo(n) for n in range(50)]), file, row_group_size=20)
    return file.getvalue()


SAMPLES = {
    "json": lambda: lines(EVENTS),
    "csv": (TEMPLATES / "crosses.csv").read_bytes,
    "xlsx": (TEMPLATES / "blotter.xlsx").read_bytes,
    "parquet": parquet_bytes,
    "dbn": lambda: dbn_file("cmbp-1", *[cmbp()] * 20),
    "fix": lambda: drop_copy(2).encode(),
    "zip": lambda: zipped(lines(EVENTS)),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_anywhere_gives_events_or_reasons_and_never_a_crash(read_data, kind):
    rng, sample, rejected = random.Random(kind), SAMPLES[kind](), 0
    for _ in range(25):
        data = bytearray(sample)
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.randrange(256)
        rejected += bool(read_data(bytes(data)).rejects)
    assert rejected


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"%PDF-1.7", "a PDF document"),
        (b"\xd0\xcf\x11\xe0....", "save it as xlsx"),
        (bytes(range(256)), "not text"),
        (b"name,desk\nAda,rates\n", "[files.mappings]"),
        (b"PAR1 and no more", "truncated or corrupt"),
        (b"DBN\x03\xff\x00\x00\x00", "truncated"),
    ],
)
def test_an_unknown_file_is_a_rejected_record(read_data, data, cause):
    (reject,) = read_data(data).rejects
    assert cause in reject.reason
    assert reject.raw == data


def test_every_file_in_a_folder_is_read_or_named_once(tmp_path):
    for name in ("a.jsonl", "README.md", "~$book.xlsx", "scan.pdf"):
        (tmp_path / name).write_bytes(lines(EVENTS))
    (tmp_path / "empty.csv").touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    result = read(tmp_path, tmp_path / "a.jsonl", ignore=["*.PDF"])
    assert result.clean == as_read(*EVENTS)
    assert [source.ignored for source in result.sources] == [True, False, True, True, True]


def test_no_input_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        find_sources([tmp_path / "absent"])
    with pytest.raises(InputError, match="nothing to read"):
        find_sources([tmp_path])


def test_json_as_a_document_and_with_times_in_other_units(read_data):
    assert read_data(json.dumps(EVENTS, indent=2)).clean == as_read(*EVENTS)
    assert read_data(json.dumps(EVENTS).replace("}, {", "}," + " " * 2**20 + "{")).clean == as_read(
        *EVENTS
    )
    in_seconds = lines([futures() | {"ts": 1609948802.25}])
    assert read_data(in_seconds, epoch_unit="s").clean == as_read(futures(2.25))


def test_a_line_over_the_limit_costs_only_itself(read_data):
    long = b'{"ts": "' + b"9" * 2 * MAX_RECORD_BYTES + b'"}\n'
    result = read_data(lines(EVENTS[:2]) + long + lines(EVENTS[2:]))
    assert result.events == as_read(*EVENTS)
    assert [(r.place.position, "limit" in r.reason) for r in result.rejects] == [(3, True)]


def test_limits_on_expansion_and_nesting(read_data, monkeypatch):
    monkeypatch.setattr(blobs, "FREE_EXPANSION", 2**20)
    for pack in (gzip.compress, zipped):
        assert "max_expansion" in read_data(pack(lines(EVENTS) + b"\n" * 2**23)).reasons[0]
        data = lines(EVENTS)
        for _ in range(6):
            data = pack(data)
        assert "the limit" in read_data(data).reasons[0]


def test_a_zip_with_a_password_says_so(read_data):
    data = bytearray(bundle.zipped({"day": lines(EVENTS)}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    assert zipfile.ZipFile(io.BytesIO(data)).infolist()[0].flag_bits & 1
    assert "password" in read_data(bytes(data)).reasons[0]


def test_progress_adds_up_and_the_digest_follows_content_and_settings(tmp_path):
    for name, events in (("a", EVENTS), ("b", EVENTS), ("c", EVENTS[1:])):
        (tmp_path / name).write_bytes(gzip.compress(lines(events), mtime=0))
    a, b, c = find_sources([tmp_path])
    (zoned,) = find_sources([tmp_path / "a"], FileSettings(timezone="UTC"))
    assert a.digest() == b.digest()
    assert len({a.digest(), c.digest(), zoned.digest()}) == 3
    steps = []
    list(a.batches(steps.append))
    assert sum(steps) == a.size


def test_a_bundle_gives_its_events_only_while_unchanged(tmp_path):
    files = {bundle.MANIFEST: b'{"version": 1}', bundle.POLICY: b"", bundle.EVENTS: lines(EVENTS)}
    files, path = bundle.with_checksums(files), tmp_path / "case.zip"
    path.write_bytes(bundle.zipped(files))
    assert read(path).clean == as_read(*EVENTS)
    path.write_bytes(bundle.zipped(files | {bundle.EVENTS: lines(EVENTS[1:])}))
    with pytest.raises(InputError, match="has changed"):
        read(path)
