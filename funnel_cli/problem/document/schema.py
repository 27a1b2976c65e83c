"""The keys of a problem file and the shapes of their values. Editors get this as JSON Schema."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticCustomError

from funnel_cli.problem.document.tree import Quoted, is_null
from funnel_cli.problem.types import Objective
from funnel_cli.problem.wording import listed, quoted, suggestion

# Tags of the alternatives for one key. They show up in the locations of pydantic's errors.
SCALAR, LIST, MAPPING, ENTRY_OF = SHAPES = "<scalar>", "<list>", "<mapping>", "<entry_of>"


def _shape(value: Any) -> str:
    return MAPPING if isinstance(value, dict) else LIST if isinstance(value, list) else SCALAR


def _one_of(expected: str, shape: Callable[[Any], str] = _shape) -> Discriminator:
    return Discriminator(shape, custom_error_type="shape", custom_error_message=expected)


def _choice(literal: Any) -> BeforeValidator:
    """A word from a fixed set, in any letter case."""
    words = get_args(literal)

    def choose(value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        found = f"is {quoted(value)}, but " if isinstance(value, str) else ""
        advice = suggestion(str(value), words)
        raise ValueError(f"{found}must be {listed(words)}. {advice}".strip())

    return BeforeValidator(choose)


def _column(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError("must be one column's name or number.")
    numbered = not isinstance(value, Quoted) and re.fullmatch(r"-?\d{1,9}", value)
    return int(value) if numbered else str(value)


def _one_or_more(value: Any) -> Any:
    return ([] if is_null(value) else [value]) if isinstance(value, str) else value


# An ordinary YAML loader, which is what editors use, reads `on` and `null` as other types.
Text = Annotated[str, WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
Name = Annotated[str, WithJsonSchema({"type": ["string", "boolean", "null"]})]
Number = Annotated[str, WithJsonSchema({"type": ["number", "string"]})]
Column = Annotated[str | int, BeforeValidator(_column)]

Row = Annotated[
    Annotated[Text, Tag(SCALAR)] | Annotated[list[Text], Tag(LIST)],
    _one_of("an expression or a list of expressions"),
]
Value = Annotated[
    Annotated[Text, Tag(SCALAR)] | Annotated[list[Row], Tag(LIST)],
    _one_of("an expression, a list or a list of rows"),
]
Numbers = Annotated[
    Annotated[Number, Tag(SCALAR)] | Annotated[list[Number], Tag(LIST)],
    _one_of("a number or a list of numbers"),
]
_Ellipsoid = (
    Annotated[dict[str, Number], Tag(MAPPING)]
    | Annotated[list[Row], Tag(LIST)]
    | Annotated[str, Tag(SCALAR)]
)
Names = Annotated[
    list[Name], BeforeValidator(_one_or_more), WithJsonSchema({"type": ["array", "string"]})
]
Ellipsoid = Annotated[_Ellipsoid, _one_of("half-widths by state, or a matrix")]

Hold = Literal["auto", "linear", "constant"]
MethodName = Literal["certified", "lipschitz"]
Condition = Literal["vertex", "copositive", "euler"]
Multiplier = Literal["sound", "published"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        """Refuse an unknown key before missing the one that was meant. Null means absent."""
        if not isinstance(data, dict):
            return data
        known = cls.known_keys()
        for key in data:
            if key not in known:
                raise PydanticCustomError("unknown_key", "", {"key": key, "known": known})
        return {key: value for key, value in data.items() if not is_null(value)}


class Signals(Section):
    t: Text | None = None
    """The times."""
    x: Text | None = None
    """The states."""
    u: Text | None = None
    """The inputs."""


class PathSection(Section):
    distance: Column | None = None
    """The column of the distance along the path."""
    speed: Column
    """The column of the speed along it."""


class TrajectorySection(Section):
    file: Text | None = None
    """One file: text, a workbook, JSON, YAML, NumPy, MATLAB, HDF5, JLD2, Parquet or Feather."""
    files: Signals | None = None
    """One file each for the times, the states and the inputs."""
    columns: dict[str, Column] = {}
    """The column of t and of each state and input, where it has another name."""
    arrays: Signals | None = None
    """The names of the arrays in an NPZ, MAT or HDF5 file."""
    sheet: Text | None = None
    """The sheet of a workbook, or the member of a zip archive, where several could be meant."""
    iterate: Number | None = None
    """Which of a stack of iterates to read, from 0; -1 is the last."""
    dt: Number | None = None
    """The time step, where the file has no times."""
    duration: Number | None = None
    """The length of the horizon, where the file has no times."""
    hold: Annotated[Hold, _choice(Hold)] = "auto"
    """What the input does between samples."""
    repair: bool = True
    """Whether to move the samples so that they satisfy the dynamics."""
    margin: Number | None = None
    """The room that the repair leaves for feedback inside the limits."""
    tolerance: Number | None = None
    """The largest repair to accept."""
    stretch: Number | None = None
    """The most by which the repair may lengthen the horizon, as a share. 0 forbids it."""
    units: dict[str, str] = {}
    """The file's units for t, states and inputs, such as ms or deg. none keeps the numbers."""
    path: PathSection | None = None
    """The columns that give the times, where the file has none."""
    missing: Names = []
    """The states and inputs that the file lacks, to be recovered from the dynamics."""
    at: dict[str, Number] | None = None
    """An equilibrium, in place of a file. States left out are 0; inputs left out are solved for."""


class ControllerSection(Section):
    period: Number | None = None
    """The seconds between ticks."""
    delay: Number = "0"
    """The most seconds from a tick until its output takes effect."""
    noise: dict[str, Number] = {}
    """The most by which the measurement of each state errs."""


class WindowSection(Section):
    during: Numbers | None = None
    """The first and the last time at which it applies."""
    require: Annotated[
        Annotated[str, Tag(SCALAR)] | Annotated[list[str], Tag(LIST)],
        _one_of("an inequality or a list of them"),
    ]
    """An inequality, or a list of them."""


class ObstacleSection(Section):
    states: list[Name]
    """The states in whose space the obstacle lies."""
    center: Numbers | None = None
    """Its centre, one number for each of those states. It may depend on t."""
    radii: Numbers | None = None
    """The semi-axes of an ellipsoid, or one radius for a ball."""
    half_sizes: Numbers | None = None
    """Half the sides of a box, or one number for a cube."""
    vertices: Value | None = None
    """The points whose convex hull it is, in place of a centre and a size."""
    clearance: Number = "0"
    """The distance to keep from it."""
    name: Text | None = None
    """A label for messages and plots."""


class EntryOfSection(Section):
    entry_of: str
    """The result whose entry this funnel must end inside."""
    shift: list[Name] = []
    """States along which that funnel may be moved."""


Exit = Annotated[
    _Ellipsoid | Annotated[EntryOfSection, Tag(ENTRY_OF)],
    _one_of(
        "half-widths by state, a matrix or {entry_of: FILE}",
        lambda value: (
            ENTRY_OF if isinstance(value, dict) and "entry_of" in value else _shape(value)
        ),
    ),
]


class GateSection(Section):
    at: Number
    """The time."""
    max: Ellipsoid
    """The funnel lies inside this ellipsoid then."""


class FunnelSection(Section):
    objective: Annotated[Objective, _choice(Objective)] = "entry_volume"
    """What to optimise. exit_size and tube_size need an entry."""
    intervals: Numbers = "auto"
    """auto, a count of equal intervals, or a list of node times."""
    max: Ellipsoid | None = None
    """The funnel lies inside this ellipsoid at all times."""
    min: Ellipsoid | None = None
    """The funnel contains this ellipsoid at all times."""
    entry: Ellipsoid | None = None
    """The entry contains this ellipsoid."""
    exit: Exit | None = None
    """The exit lies inside this ellipsoid, or inside the entry of another result."""
    max_rate: Number | None = None
    """A bound on the closed loop's poles, in rad/s."""
    gates: list[GateSection] = []
    """Ellipsoids that the funnel lies inside at single times."""
    repeat: bool | None = None
    """Whether the trajectory closes on itself, and the funnel holds lap after lap."""


class RangeSection(Section):
    start: Number = Field(alias="from")
    """The first value."""
    to: Number
    """The last value."""
    count: Number
    """How many evenly spaced values, with both ends."""


class MethodSection(Section):
    name: Annotated[MethodName, _choice(MethodName)]
    """certified proves the funnel. lipschitz samples its constants, and has the other keys."""
    condition: Annotated[Condition, _choice(Condition)] = "vertex"
    """How the matrix inequality is imposed between nodes."""
    multiplier: Annotated[Multiplier, _choice(Multiplier)] = "sound"
    """The multiplier that follows from the row-wise bounds, or the published one."""
    gamma: Numbers | None = None
    """The Lipschitz constant, or one for each nonlinear row. Sampled if absent."""
    samples: Number = "100"
    """Samples at each node for the Lipschitz constants."""
    time_samples: Number = "20"
    """Samples in each interval for the interpolation errors."""
    iterations: Number = "1"
    """Rounds of estimating the constants and solving."""


LambdaW = Annotated[
    Annotated[Number, Tag(SCALAR)]
    | Annotated[list[Number], Tag(LIST)]
    | Annotated[RangeSection, Tag(MAPPING)],
    _one_of("auto, a number, a list or {from, to, count}"),
]
Method = Annotated[
    Annotated[MethodName, _choice(MethodName), Tag(SCALAR)]
    | Annotated[MethodSection, Tag(MAPPING)],
    _one_of("certified, lipschitz, or a mapping with a name and options"),
]
Disturbances = Annotated[
    Annotated[list[Name], Tag(LIST)] | Annotated[dict[str, Names], Tag(MAPPING)],
    _one_of("a list of names, written [a, b], or groups such as {wind: [wx, wy]}"),
]
Constraint = Annotated[
    Annotated[str, Tag(SCALAR)] | Annotated[WindowSection, Tag(MAPPING)],
    _one_of("an inequality, or {during: [start, end], require: an inequality}"),
]
Trajectory = Annotated[
    Annotated[str, Tag(SCALAR)] | Annotated[TrajectorySection, Tag(MAPPING)],
    _one_of("a mapping such as {file: nominal.csv}"),
]


class ProblemFile(Section):
    """A system, a trajectory of it, and what is asked of the funnel around that trajectory."""

    model_config = ConfigDict(title="funnel problem")

    name: Text | None = None
    """A label. The default is the file's name."""
    states: list[Name]
    """The names of the states."""
    inputs: list[Name] = []
    """The names of the inputs."""
    disturbances: Disturbances = []
    """The names of the disturbances, whose Euclidean norm is at most 1, or named groups of them."""
    parameters: dict[str, Value] = {}
    """Named constants: numbers, vectors or matrices."""
    uncertain: dict[str, Numbers] = {}
    """The range [low, high] within which a parameter may lie and drift."""
    definitions: dict[str, Value] = {}
    """Named expressions in the variables and in earlier definitions."""
    dynamics: dict[str, Value]
    """The derivative of each state. The key `a, b, c` takes a vector."""
    angles: list[Name] = []
    """The states that live on a circle."""
    quaternions: dict[str, list[Name]] = {}
    """Each attitude's four states, with the scalar part first."""
    controller: ControllerSection | None = None
    """The hardware that runs the feedback. Without it, feedback is continuous and exact."""
    trajectory: Trajectory | None = None
    """Where the nominal trajectory is, and how to read and repair it."""
    constraints: list[Constraint] = []
    """Inequalities in t, the states and the inputs."""
    obstacles: list[ObstacleSection] = []
    """Ellipsoids, boxes and convex hulls to stay out of."""
    funnel: FunnelSection = FunnelSection()
    """The objective, the time grid and the bounds on the funnel."""
    lambda_w: LambdaW = "auto"
    """The decay rates to try: auto, a number, a list or {from, to, count}."""
    method: Method = "certified"
    """How the nonlinearity is bounded."""
    solver: str = "auto"
    """auto, banded, clarabel, mosek, or another SDP solver that CVXPY has."""
    seed: Number = "0"
    """The seed of everything that is sampled."""


class _EditorSchema(GenerateJsonSchema):
    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        # The alternatives overlap once their tags are gone, so `oneOf` would refuse good files.
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        # An optional key may be left empty.
        described = super().default_schema(schema)
        if schema.get("default") is None:
            return described
        default = {"default": described.pop("default")} if "default" in described else {}
        return {"anyOf": [described, {"type": "null"}], **default}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    """The JSON Schema of the problem file."""
    schema = ProblemFile.model_json_schema(schema_generator=_EditorSchema)
    return {"$schema": _EditorSchema.schema_dialect, **schema}
