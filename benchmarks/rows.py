"""A simulated CJS study in which each animal has a mass: as a study, by hand with MARKOV, and in TMB."""

from pathlib import Path

import numpy as np

from benchmarks import rivals
from benchmarks.rivals import Rows, above, ours, shown, timed

OCCASIONS = 15
STUDY = "PROC STUDY CJS FILE='animals.csv'; PROC ESTIMATE; PHI ~ time + mass + mass**2; P ~ time;"
BY_HAND = f"""
PROC MODEL;
  PARAMETERS REAL YEAR({OCCASIONS - 1}), EFFORT({OCCASIONS - 1}), SLOPE, BEND;
  READ FILE='wide.csv';
  READ H FILE='wide.csv';
  INLINE DECLARE INTEGER EVENTS({OCCASIONS});
  INLINE DECLARE REAL START(2), MOVE(2,2,{OCCASIONS - 1}), SEEN(2,2,{OCCASIONS});
  INLINE DO CONCURRENT (I = 1:SIZE(MASS));
  INLINE   EVENTS = 1 + H(I,1:{OCCASIONS});
  INLINE   START(1) = 1;  INLINE START(2) = 0;
  INLINE   SEEN = 0;  INLINE SEEN(:,1,:) = 1;
  INLINE   MOVE = 0;  INLINE MOVE(1,1,:) = 1;  INLINE MOVE(2,2,:) = 1;
  INLINE   DO J = 1, {OCCASIONS};
  INLINE     IF (J == MARKED(I)) EVENTS(J) = 0;
  INLINE     IF (J > MARKED(I)) THEN;
  INLINE       MOVE(1,1,J-1) = EXPIT(SLOPE*MASS(I) + BEND*MASS(I)**2 + YEAR(J-1));
  INLINE       SEEN(1,2,J) = EXPIT(EFFORT(J-1));
  INLINE     END IF;
  INLINE     IF (J > 1) MOVE(1,2,J-1) = 1 - MOVE(1,1,J-1);
  INLINE     SEEN(1,1,J) = 1 - SEEN(1,2,J);
  INLINE   END DO;
  INLINE   CALL MARKOV(EVENTS, START, MOVE, SEEN);
  INLINE END DO;
PROC ESTIMATE;
"""


def write(folder: Path, animals: int) -> None:
    """The same animals twice: with their histories as text, and with a column for each occasion."""
    rng, times = np.random.default_rng(animals), np.arange(OCCASIONS)
    mass, marked = rng.normal(size=(animals, 1)).round(4), rng.integers(0, OCCASIONS - 1, (animals, 1))
    logits = rng.normal(1.2, 0.4, OCCASIONS) + 0.4 * mass - 0.2 * mass**2
    dies = (times > marked) & (rng.logistic(size=logits.shape) > logits)
    seen = rng.logistic(size=logits.shape) < rng.normal(0, 0.4, OCCASIONS)
    caught = (times == marked) | ((times > marked) & seen & (dies.cumsum(1) == 0))
    histories = (caught + np.uint8(ord("0"))).view(f"S{OCCASIONS}").astype(str)
    rows = list(zip(*(part.ravel().tolist() for part in (histories, mass, marked + 1)), strict=True))
    (folder / "animals.csv").write_text("ch,mass\n" + "".join(f"{h},{m}\n" for h, m, _ in rows), "utf-8")
    header = ",".join([*(f"y{t + 1}" for t in times), "mass", "marked\n"])
    (folder / "wide.csv").write_text(
        header + "".join(f"{','.join(h)},{m},{k}\n" for h, m, k in rows), "utf-8"
    )


def individuals(folder: Path) -> Rows:
    yield ["Job", "Time", "Memory", "Times the study's time", "The study's log L is higher by"]
    write(folder, 50_000)
    study, kernel = ours(STUDY, folder)
    yield ["50,000 animals, as a study", *shown(study), "", ""]
    hand, own = ours(BY_HAND, folder)
    yield [
        "The same by hand, with `MARKOV`",
        *shown(hand),
        f"{hand.seconds / study.seconds:.1f}",
        above(kernel, own),
    ]
    compiled = rivals.compile_tmb(folder, "rows.cpp")
    run = timed(["Rscript", str(rivals.HERE / "rows.R")], folder)
    name = f"The same in TMB, after {compiled.seconds:.0f} s of compiling"
    yield [name, *shown(run), f"{run.seconds / study.seconds:.1f}", above(kernel, run.kernel)]
    write(folder, 500_000)
    large = ours(STUDY, folder)[0]
    yield ["500,000 animals, as a study", *shown(large), f"{large.seconds / study.seconds:.1f}", ""]
