import bz2
import datetime
import gzip
import io
import json
import lzma
import sys
import tracemalloc
import zipfile

import h5py
import hdf5plugin
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import yaml
from pyarrow import feather, parquet
from reading_cases import NAMES, PLAN, T, csv, reading, said, same, table
from scipy import sparse
from scipy.io import savemat

from funnel_cli.errors import InputError
from funnel_cli.problem import load_problem
from funnel_cli.trajectory.files.reading import read_samples

ROWS = PLAN.tolist()
X, U = PLAN[:, 1:3], PLAN[:, 3:]
COLUMNS = dict(zip(NAMES, PLAN.T.tolist(), strict=True))
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
LISTS = {"t": T.tolist(), "states": X.tolist(), "actions": U.tolist()}
STAMPS = [datetime.datetime(2026, 1, 31, 23, 59, 59) + datetime.timedelta(seconds=t) for t in T]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def saved(write, *arguments, **options):
    stream = io.BytesIO()
    write(*arguments, stream, **options)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


TREES = {
    "columns": COLUMNS,
    "records": RECORDS,
    "rows": ROWS,
    "rows under names": [NAMES, *ROWS],
    "matrices": {"cost": 3, "solver": "ipopt", **LISTS},
    "one result": {"result": [LISTS]},
    "records under a key": {"name": "run", "points": RECORDS},
    "records of vectors": [{"t": t, "x": [x, v], "u": [u]} for t, x, v, u in ROWS],
    "records with gains": [{**record, "K": [[1, 2]]} for record in RECORDS],
    "nested records": [{"t": t, "state": {"x": x, "v": v}, "u": u} for t, x, v, u in ROWS],
    "numbered columns": dict(zip(["t", "x0", "x1", "u0"], PLAN.T.tolist(), strict=True)),
    "numbers as text": [{key: str(value) for key, value in row.items()} for row in RECORDS],
    "stamps": {**COLUMNS, "t": [stamp.isoformat() for stamp in STAMPS]},
    "pandas split": {"columns": NAMES, "index": list(range(9)), "data": ROWS},
    "pandas columns": {k: {str(i): x for i, x in enumerate(c)} for k, c in COLUMNS.items()},
    "pandas index": {str(i): record for i, record in enumerate(RECORDS)},
    "pandas by time": {k: dict(zip(map(str, T), COLUMNS[k], strict=True)) for k in "xvu"},
    "pandas table": {"schema": {"fields": [{"name": n} for n in NAMES]}, "data": RECORDS},
}


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
@pytest.mark.parametrize("layout", TREES)
def test_json_and_yaml_read_like_the_table(path, layout, dump):
    same(reading(path, dump(TREES[layout])))


FILES = {
    "JSON lines": lambda: "\n".join(map(json.dumps, RECORDS)),
    "JSON in UTF-16": lambda: json.dumps(RECORDS, indent=2).encode("utf-16"),
    "JSON in a fence": lambda: f"```json\n// the plan\n{json.dumps(LISTS)}\n```\n",
    "xlsx with totals": lambda: workbook(plan=[NAMES, *ROWS, ["Total", 1, 2, 3]]),
    "Python's print": lambda: str(COLUMNS),
    "YAML documents": lambda: yaml.safe_dump_all(RECORDS) + "---\n",
    "YAML aliases": lambda: yaml.safe_dump({**COLUMNS, "u": COLUMNS["t"]}),
    "a table under keys": lambda: "Run: 7\nweights: [1, 2]\n" + csv(),
    "gzip": lambda: gzip.compress(csv().encode()),
    "bzip2": lambda: bz2.compress(json.dumps(RECORDS).encode()),
    "xz": lambda: lzma.compress(saved(lambda stream: np.save(stream, PLAN))),
    "zip": lambda: zipped({"a/plan.csv": csv(), "__MACOSX/._plan.csv": "\0", "README": "Hello"}),
    "zip with other tables": lambda: zipped({"cost.csv": "k,J\n1,9\n2,8", "run.csv": csv()}),
    "zip of parts": lambda: zipped(
        {"time.txt": csv(T[:, None], ""), "states.csv": csv(X, "x,v"), "u.csv": csv(U, "")}
    ),
    "xlsx": lambda: workbook(plan=[NAMES, *ROWS]),
    "xlsx with a title and notes": lambda: workbook(
        about=[["Made by", "me"], ["mass", 3]],
        plan=[
            [None, "Run #7, of 12 May"],
            [],
            [None, *NAMES],
            [None, "s", "m", "m/s", "N"],
            [None, *ROWS[0], None, "start"],
            *([None, *row] for row in ROWS[1:]),
        ],
    ),
    "xlsx of parts": lambda: workbook(
        states=[NAMES[:3], *PLAN[:, :3].tolist()], inputs=[["u"], *U.tolist()]
    ),
    "xlsx with dates": lambda: workbook(
        plan=[NAMES, *([stamp, *row[1:]] for stamp, row in zip(STAMPS, ROWS, strict=True))]
    ),
    "Parquet": lambda: saved(parquet.write_table, pa.table({**COLUMNS, "note": ["a"] * 9})),
    "Parquet with stamps": lambda: saved(parquet.write_table, pa.table({**COLUMNS, "t": STAMPS})),
    "Parquet with lists": lambda: saved(parquet.write_table, pa.table(LISTS)),
    "Feather": lambda: saved(feather.write_feather, pa.table(COLUMNS), compression="zstd"),
    "sparse MAT": lambda: saved(savemat_to, {"t": T, "x": sparse.csc_array(X), "u": U}),
    "MAT cells": lambda: saved(savemat_to, {"t": T, "x": cells(X), "u": cells(U)}),
    "MAT structs": lambda: saved(savemat_to, {"log": np.rec.fromarrays(PLAN.T, names=NAMES)}),
}


def savemat_to(variables, stream):
    savemat(stream, variables)


def cells(rows):
    return np.array([*rows, None], dtype=object)[:-1]


@pytest.mark.parametrize("form", FILES)
def test_each_format_is_recognised_by_its_content(path, form):
    same(reading(path, FILES[form]()))


@pytest.mark.parametrize(
    "content",
    [
        workbook(first=[NAMES, *(2 * PLAN).tolist()], second=[NAMES, *ROWS]),
        zipped({"first.csv": csv(2 * PLAN), "second.csv": csv()}),
        json.dumps({"first": {**COLUMNS, "x": T.tolist()}, "second": COLUMNS}),
    ],
    ids=["xlsx", "zip", "JSON"],
)
def test_two_plans_in_one_file_need_the_key_that_settles_it(path, content):
    with pytest.raises(InputError, match=r"ambiguous.*first.*second.*trajectory.sheet"):
        reading(path, content)
    same(reading(path, options="sheet: second"))
    with pytest.raises(InputError, match='but no "third"'):
        reading(path, options="sheet: third")


def test_an_array_is_named_by_the_end_of_its_path(path):
    plans = [{**LISTS, "states": (2 * X).tolist()}, LISTS]
    content = zipped({"out.json": json.dumps({"result": plans})})
    same(reading(path, content, 'arrays: {t: 1/t, x: "result[1].states", u: result.1.actions}'))


def test_the_sheet_that_was_chosen_is_named(path):
    assert '"run"' in said(reading(path, FILES["zip with other tables"]()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"t": [0, 1],\n"x": [[0, 1], [2, 3]', r"plan:2: this is not valid JSON"),
        ('{"t": [0, 1], "t": [2, 3]}', r'the key "t" is given twice'),
        (json.dumps({**LISTS, "states": [[1, 2], [3], [4, 5]]}), r"item 2 .* has 1 values"),
        (json.dumps([*RECORDS[:3], {"t": 1, "x": "?"}, *RECORDS[5:]]), r'sample 4: x is "\?"'),
        (json.dumps({k: COLUMNS[k] for k in "txv"}), r"u is absent.*missing: \[u\]"),
        ("x: !!python/object/apply:os.getcwd []", r"plan:1: this is a Python object"),
        (workbook(a=[NAMES, *ROWS[:2], [1, "#REF!", 2, 3]]), r'plan:4: x is "#REF!"'),
        (zipped({"model/data.pkl": b"\x80\x02}.", "model/version": "3"}), "is a pickle"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as xlsx or CSV"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_document_is_refused_with_its_cause(path, content, message):
    with pytest.raises(InputError, match=message):
        reading(path, content)


@pytest.mark.parametrize("form", ["gzip", "zip", "xlsx", "Parquet", "Feather"])
def test_a_truncated_file_is_called_so(path, form):
    with pytest.raises(InputError, match="truncated or damaged"):
        reading(path, FILES[form]()[:-25])


def test_a_damaged_matlab_file_does_not_reach_scipy(path):
    content = saved(savemat_to, {"x": PLAN})
    at = content.index(PLAN.T.tobytes()) - 8  # the type of the data
    with pytest.raises(InputError, match="truncated or damaged"):
        reading(path, content[:at] + b"\xf0" + content[at + 1 :])


def test_a_reader_that_is_not_installed_is_named(path, monkeypatch):
    content = FILES["Parquet"]()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        reading(path, content)


@pytest.mark.parametrize("filters", [hdf5plugin.Blosc(), hdf5plugin.Zstd(), hdf5plugin.LZ4()])
def test_hdf5_may_have_filters_and_links(path, filters):
    with h5py.File(path, "w") as file:
        for name, values in {"run/t": T, "run/a": X, "run/u": U}.items():
            file.create_dataset(name, data=values, **filters)
        file["latest"] = h5py.SoftLink("/run")
        file["x"] = h5py.SoftLink("latest/a")
        file["loop"] = h5py.SoftLink("/loop")
        file["run/up"] = file["/"]
    same(reading(path))


def test_a_frame_that_pandas_stored_in_hdf5_is_a_table(path):
    with h5py.File(path, "w") as file:
        frame = file.create_group("df")
        frame.update(axis1=T, block0_items=[b"x", b"v", b"u"], block0_values=PLAN[:, 1:])
        frame.attrs["nblocks"] = 1
    same(reading(path))


def test_matlab_73_has_sparse_arrays_and_cells(path):
    with h5py.File(path, "w") as file:
        x = sparse.csc_array(X)
        file.update({"t": T, "x/data": x.data, "x/ir": x.indices, "x/jc": x.indptr})
        file["x"].attrs["MATLAB_sparse"] = len(X)
        cells = [file.create_dataset(f"#refs#/{k}", data=[u]).ref for k, u in enumerate(U)]
        file.create_dataset("u", data=[cells], dtype=h5py.ref_dtype)
    same(reading(path))


def test_no_link_leads_out_of_an_hdf5_file(path):
    with h5py.File(path.with_name("other"), "w") as file:
        file["x"] = X
    with h5py.File(path, "w") as file:
        file.update(t=T, u=U, out=h5py.ExternalLink("other", "/x"), x=h5py.SoftLink("/out"))
    with pytest.raises(InputError, match="stored in another file"):
        reading(path)


def test_jld2_has_dictionaries_of_vectors_of_vectors(path):
    with h5py.File(path, "w", userblock_size=512) as file:

        def stored(value, dtype=None):
            return file.create_dataset(f"_types/{len(file['_types'])}", dtype=dtype, data=value).ref

        file.create_group("_types")
        pair = np.dtype([("first", h5py.string_dtype()), ("second", h5py.ref_dtype)])
        static = np.dtype([("data", [("1", float)])])
        values = {
            "t": stored(T),
            "X": stored([stored(row) for row in X], h5py.ref_dtype),
            "U": stored(U.ravel().view(static)),
        }
        pairs = stored([stored(np.array(item, pair)) for item in values.items()], h5py.ref_dtype)
        file["result"] = np.array((pairs,), [("kvvec", h5py.ref_dtype)])
    same(reading(path))
    same(reading(path, options="arrays: {x: result.X}"))


def test_the_papers_jld2_file_is_its_csv_file(reference):
    problem = reference / "unicycle.yaml"
    julia = read_samples(load_problem(problem, ["trajectory.file=unicycle.jld2"]))
    same(julia, table(read_samples(load_problem(problem))), 1e-10)


def sheet_of(xml):
    with zipfile.ZipFile(io.BytesIO(FILES["xlsx"]())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {"xl/worksheets/sheet1.xml": xml})


def hdf5_of(**options):
    def write(stream):
        with h5py.File(stream, "w") as file:
            file.create_dataset("x", dtype=float, compression="gzip", **options)

    return saved(write)


def packed(data, times):
    return packed(gzip.compress(data, 1), times - 1) if times else data


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1.0


def lists_of_zeros():
    return pa.table({"x": pa.FixedSizeListArray.from_arrays(np.zeros(2**25), 2**22)})


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(25))
TOO_LARGE = {
    "gzip": (lambda: packed(bytes(2**20), 1) * 2000, "larger than 64 MiB"),
    "gzip in gzip": (lambda: packed(csv().encode(), 9), "packed more than"),
    "zip": (lambda: zipped({"a.csv": bytes(2**26 + 1)}), "larger than 64 MiB"),
    "rows": (lambda: packed(b"0,0,0,0\n" * 3_000_000, 1), "lines"),
    "one long row": (lambda: packed(b"0," * 8_000_000, 1), "cells"),
    "JSON values": (lambda: packed(b"[" + b"[]," * 5_000_000 + b"0]", 1), "values"),
    "JSON nesting": (lambda: "[" * 200_000 + "]" * 200_000, "nesting"),
    "JSON keys": (lambda: '{"a":' * 99 + "1" + "}" * 99, "nesting"),
    "YAML values": (lambda: packed(b"x:\n" + b"- 0\n" * 3_000_000, 1), "values"),
    "YAML nesting": (lambda: "x: " + "[" * 200_000, "nesting"),
    "YAML aliases": (lambda: LAUGHS, "values"),
    "xlsx cells": (lambda: sheet_of("<a>" + "<c/>" * 5_000_000), "cells"),
    "xlsx nesting": (lambda: sheet_of("<a>" * 500_000), "nesting"),
    "Parquet": (lambda: saved(parquet.write_table, pa.table({"x": pa.nulls(10**6)})), "rows"),
    "Feather": (lambda: saved(feather.write_feather, lists_of_zeros()), "inflated"),
    "HDF5 shape": (lambda: hdf5_of(shape=(10**5, 10**5)), "limit"),
    "HDF5 chunk": (lambda: hdf5_of(shape=(9,), maxshape=(None,), chunks=(10**8,)), "limit"),
    "MAT nesting": (lambda: saved(savemat_to, {"x": nested(150)}), "nesting"),
    "sparse": (lambda: saved(savemat_to, {"x": sparse.csc_array((10**9, 4))}), "limit"),
}


@pytest.mark.parametrize("form", TOO_LARGE)
def test_a_small_file_that_would_fill_the_memory_is_refused_before_it_does(path, form):
    make, message = TOO_LARGE[form]
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            reading(path, content)
        assert tracemalloc.get_traced_memory()[1] < 200 * 2**20
    finally:
        tracemalloc.stop()
