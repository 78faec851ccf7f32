"""A small SMPS problem whose optimum is known, and variations of its files.

Buy X at 3 now, at most 100, and the shortfall Y from the demand at 10. The demands 10, 20, 30 and
40 are equally likely. X = 30 is best, and costs 115.
"""

CORE = """\
NAME          VENDOR
ROWS
 N  COST
 L  BUDGET
 G  MEET
COLUMNS
    X         COST      3.0            BUDGET    1.0
    X         MEET      1.0
    Y         COST      10.0           MEET      1.0
RHS
    RHS       BUDGET    100.0          MEET      10.0
ENDATA
"""
TIME = """\
TIME          VENDOR
PERIODS
    X         BUDGET                   ONE
    Y         MEET                     TWO
ENDATA
"""


def stoch(heading, *lines):
    return "\n".join(["STOCH         VENDOR", heading, *lines, "ENDATA", ""])


DEMANDS = [
    f"    RHS       MEET      {demand}.0           TWO       0.25" for demand in (10, 20, 30, 40)
]
STOCH = stoch("INDEP         DISCRETE", *DEMANDS)
BLOCKS = stoch(
    "BLOCKS        DISCRETE",
    *(" BL B TWO 0.25", "  RHS MEET 10", "  Y COST 20 MEET 2"),
    *(line for demand in (20, 30, 40) for line in (" BL B TWO 0.25", f"  RHS MEET {demand}")),
)
SCENARIOS = stoch(
    "SCENARIOS     DISCRETE",
    *(" SC low 'ROOT' 0.25 ONE", "  RHS BUDGET 100", "  Y COST 20 MEET 2"),
    *(" SC mid low 0.25 TWO", "  RHS MEET 20"),
    *(" SC high mid 0.25 TWO", "  RHS MEET 30"),
    *(" SC top ROOT 0.25", "  RHS MEET 40"),
)
EXPLICIT = """\
TIME
PERIODS EXPLICIT
    ONE
    TWO
ROWS
    MEET TWO
    BUDGET ONE
COLUMNS
    Y TWO
    X ONE
ENDATA
"""


def with_sections(*lines, core=CORE):
    return core.replace("ENDATA", "\n".join([*lines, "ENDATA"]))


def write(folder, core=CORE, time=TIME, stoch=STOCH, suffixes=(".cor", ".tim", ".sto")):
    """The path of the core."""
    paths = [folder / f"vendor{suffix}" for suffix in suffixes]
    for path, text in zip(paths, (core, time, stoch), strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return paths[0]
