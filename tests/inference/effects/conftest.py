import pytest


@pytest.fixture
def counts():
    """A Poisson count for each of the effects E, with the mean given, in terms of A, SD and E(I)."""

    def text(values, mean="EXP(A + SD*E(I))", extra=""):
        return f"""PROC MODEL; PARAMETERS REAL A; PARAMETERS POSITIVE SD; PARAMETERS RANDOM E({len(values)});
        {extra} INLINE DECLARE REAL Y({len(values)}); INLINE DECLARE DATA Y /{",".join(map(str, values))}/;
        INLINE DO I = 1, SIZE(Y); INLINE CALL POISSON(Y(I), {mean}); INLINE END DO; PROC ESTIMATE;"""

    return text


@pytest.fixture
def fates(tmp_path):
    """The start of a known-fate job with these deaths in each interval."""

    def text(deaths, at_risk=60):
        rows = "".join(f"{time},{at_risk},{dead}\n" for time, dead in enumerate(deaths, 1))
        (tmp_path / "fates.csv").write_text("time,at_risk,deaths\n" + rows, "utf-8")
        return f"PROC STUDY KNOWNFATE FILE='{tmp_path / 'fates.csv'}';"

    return text
