import numpy as np
import pytest
from trajectory_cases import CART, PENDULUM, model

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats import delimited, opening
from funnel_cli.trajectory.files.reading import read_samples

CLEAN = "t,x,v,u\n0,1.5,-2,0.25\n0.5,1250.5,3,-1\n1.25,4,0.001,7\n1.5,5,6,8\n2,0,1,8\n"
VALUES = np.array([row.split(",") for row in CLEAN.split()[1:]], dtype=float)
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(change, text=CLEAN):
    return "".join(change(row) + "\n" for row in text.splitlines())


def sideways(text):
    return "\n".join(map(",".join, zip(*(row.split(",") for row in text.split()), strict=True)))


@pytest.fixture
def read(tmp_path):
    def read(content, options="", dynamics=CART, extra="", **more):
        (tmp_path / "data.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        trajectory = f"file: data.csv, {options}"
        samples = read_samples(
            model(dynamics, extra, trajectory=trajectory, folder=tmp_path, **more)
        )
        return np.column_stack([samples.t, samples.x, samples.u])

    return read


SAVED = {
    "clean": CLEAN,
    "units after slashes": "t/s,x/m,v/(m/s),u/N\n" + BODY,
    "units after underscores": "time_s,x_m,v_mps,u_Nm\n" + BODY,
    "numbered from 0": "t,x0,x1,u0\n" + BODY,
    "numbered from 1": "t,x[1],x[2],u\n" + BODY,
    "two phases": CLEAN.replace("1.25,", "1.25,4,0.001,-99\n1.25,"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": rows(lambda row: "  " + row.replace(",", "    ")),
    "spaces after commas": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": rows(lambda row: '"' + row.replace(";", '","') + '"', GERMAN),
    "thousands": GERMAN.replace("1250,5", "1.250,5"),
    "Excel's separator line": "sep=;\n" + GERMAN,
    "capitals and units": "Time [s],X (m),V [m/s],U\n" + BODY,
    "units beside spaces": "t [s] x [m] v [m/s] u [N]\n" + BODY.replace(",", " "),
    "a row of units": "t,x,v,u\ns,m,m/s,N\n" + BODY,
    "a title": "Run 7, 12 May\nsteps,5\n\n" + CLEAN,
    "a commented header": "# made by a solver\n# t,x,v,u\n" + BODY,
    "a header with its own separator": "# t x v u\n" + BODY,
    "comments and gaps": CLEAN.replace("\n1.25", "\n\n,,,\n% halfway\n1.25") + "end\n",
    "trailing separators": rows(lambda row: row + ","),
    "extra columns": rows(lambda row: f"note,{row},note"),
    "another order": rows(lambda row: ",".join(row.split(",")[::-1])),
    "pandas' index": "".join(f"{i - 1 if i else ''},{r}\n" for i, r in enumerate(CLEAN.split())),
    "R's index": "t,x,v,u\n" + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.split(), 1)),
    "typographic minus": CLEAN.replace("-", "−"),
    "Fortran exponents": CLEAN.replace("0.001", "1.0D-03"),
    "no header": BODY,
    "no header under a comment": "# the best run\n" + BODY,
    "signals in rows": sideways(CLEAN),
    "signals in rows with no names": sideways(BODY),
    "blank last input": CLEAN[:-2],
    "short last row": CLEAN[:-3],
    "NaN last input": CLEAN[:-2] + "NaN",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    np.testing.assert_array_equal(read(SAVED[form]), VALUES)


def test_columns_are_given_by_name_or_by_number(read):
    renamed = "clock,pos,vel,force\n" + BODY
    names = "columns: {t: clock, x: pos, v: vel, u: force}"
    np.testing.assert_array_equal(read(renamed, names), VALUES)
    padded = rows(lambda row: "9," + row, BODY)
    np.testing.assert_array_equal(read(padded, "columns: {t: 1, x: 2, v: 3, u: 4}"), VALUES)


def test_names_that_differ_only_in_case_keep_their_own_columns(read):
    dynamics = {"x": "v", "v": "V"}
    np.testing.assert_array_equal(read("t,x,v,V\n" + BODY, dynamics=dynamics, inputs="V"), VALUES)
    with pytest.raises(InputError, match='no column "V"'):
        read(CLEAN, dynamics=dynamics, inputs="V")


@pytest.mark.parametrize("option", ["dt: 0.5", "duration: 2"])
@pytest.mark.parametrize("text", [CLEAN, BODY])
def test_times_come_from_dt_or_duration(read, option, text):
    table = read(rows(lambda row: row.partition(",")[2], text), option)
    np.testing.assert_array_equal(table, np.column_stack([np.arange(5) / 2, VALUES[:, 1:]]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("1250.5", "nan"), "", r'data.csv:3: x is "nan"'),
        (CLEAN.replace("-1\n", "\n"), "", r"data.csv:3: u is missing"),
        (CLEAN.replace("\n0,", "\n#DIV/0!,"), "", r'data.csv:2: t is "#DIV/0!"'),
        (CLEAN.replace("0,1.5,-2,", "0,?,?,"), "", r'data.csv:2: x is "\?"'),
        (CLEAN[:-1] + "x", "", r'data.csv:6: u is "8x"'),
        (CLEAN.replace("1.25,", "0.25,"), "", r"data.csv:4: the time 0.25 comes after 0.5"),
        ("title\n\n" + CLEAN.replace("1.25,", "0.5,"), "", r"data.csv:6: the time 0.5 repeats"),
        (CLEAN.replace("1.25,", "1,25,"), "", r"data.csv:4: this row has more cells"),
        (GERMAN.replace("1250,5", "1.250"), "", r'data.csv:3: x is "1.250"'),
        (CLEAN.replace(",v,", ",vel,"), "", r'model.yaml:4: .*no column "v".*trajectory.columns'),
        (CLEAN.replace(",v,", ",v_ref,"), "", r'no column "v"'),
        ("t,x0,x2,u0\n" + BODY, "", r'no column "x"'),
        (CLEAN.replace("t,", "k,"), "", r"trajectory.dt or trajectory.duration"),
        (rows(lambda row: row + ",0", BODY), "", r"ambiguous.*trajectory.columns"),
        ("t,x,v,u,x\n" + rows(lambda row: row + ",0", BODY), "", r"ambiguous.*columns 1 and 4"),
        (CLEAN, "columns: {u: 4}", r"no column 4: it has 4, counted from 0"),
        (CLEAN, "dt: 0.1", r"trajectory.dt disagrees"),
        ("t,x,v,u\n0,0,0,0\n", "", r"this has 1\."),
        ("t,x,v,u\n", "", r"no rows of numbers"),
        ("", "", r"no rows of numbers"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, options)


def test_sizes_are_limited(read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="more than 10 cells"):
        read(CLEAN)
    monkeypatch.setattr(opening, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read(CLEAN)


@pytest.mark.parametrize("step", [0.5, 4.0])
def test_angles_are_unwrapped_even_when_a_step_exceeds_half_a_turn(read, step):
    theta = step * np.arange(20)
    wrapped = np.angle(np.exp(1j * theta))
    text = "".join(f"{k},{angle},{step},0\n" for k, angle in enumerate(wrapped))
    table = read(text, dynamics=PENDULUM, extra="angles: [theta]")
    np.testing.assert_allclose(table[:, 1], theta, atol=1e-12)


def test_damaged_text_is_read_or_refused_but_never_crashes(read):
    random = np.random.default_rng(0)
    outcomes = set()
    for _ in range(150):
        text = list(random.choice([CLEAN, GERMAN, BODY, sideways(CLEAN)]))
        for at in random.integers(len(text), size=random.integers(1, 6)):
            text[at] = random.choice([*',;\t "#\n.-ex[', ""])
        try:
            outcomes.add(bool(np.isfinite(read("".join(text))).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_numbered_columns_that_are_the_states_names_go_by_name(read):
    table = read("t,X1,X2,u\n" + BODY, dynamics={"x2": "x1", "x1": "u"})
    np.testing.assert_array_equal(table, VALUES[:, [0, 2, 1, 3]])


def test_a_logger_may_have_no_input_for_the_first_row(read):
    np.testing.assert_array_equal(read(CLEAN.replace("0.25", ""))[:, 3], [-1, -1, 7, 8, 8])


@pytest.mark.parametrize("header", ["time [s],x,v,T [N]", "time,x,v,T_N"])
def test_a_thrust_is_not_taken_for_the_time(read, header):
    table = read(f"{header}\n{BODY}", dynamics={"x": "v", "v": "T"}, inputs="T")
    np.testing.assert_array_equal(table, VALUES)
