"""Plant one mistake at a time in a copy of the source, and see that `sqda verify --quick` fails.

Run it with `make mistakes`, or give this script parts of the mistakes' names. Each copy runs
the theorem that its mistake concerns.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
COMMUNITIES = "research/classifiers/communities.py"


class Mistake(NamedTuple):
    theorem: str
    file: str
    right: str
    wrong: str


def in_similarity(right, wrong):
    return Mistake("theorem2", COMMUNITIES, right, wrong)


MISTAKES = {
    "the l1 norm in screening": Mistake(
        "theorem1",
        "solvers/screening/splitting.py",
        "levels = self.penalty.levels(u, rows, columns)",
        "levels = self.penalty.levels(np.abs(u).sum(axis=0)[None], rows, columns)",
    ),
    "the l1 norm in compiled screening": Mistake(
        "theorem1",
        "solvers/screening/splitting.py",
        "group_levels(np.ascontiguousarray(tile), self.counts,",
        "group_levels(np.tensordot(self.counts, abs(tile), 1)[None], np.ones(1),",
    ),
    "off-diagonal tiles skipped": Mistake(
        "theorem1",
        "solvers/screening/forest.py",
        "list(combinations_with_replacement(range(0, n_features, TILE), 2))",
        "[(start, start) for start in range(0, n_features, TILE)]",
    ),
    "the gap divided by N p^2": Mistake(
        "theorem1",
        "solvers/driver.py",
        "gap = excess / problem.n_features",
        "gap = excess / problem.n_features**2",
    ),
    "screen=False ignored": Mistake(
        "theorem1", "solvers/driver.py", "split(lam, self.screen)", "split(lam, True)"
    ),
    "ADMM returns the diagonal below 0.3 lam_max": Mistake(
        "theorem1",
        "solvers/methods/admm.py",
        "        rho = tuner.rho\n",
        "        if lam < 0.3 * problem.lam_max:\n"
        "            diagonal = np.eye(problem.n_features) / problem.variances[:, None]\n"
        "            yield Iterate(diagonal, None, 1)\n"
        "            return\n"
        "        rho = tuner.rho\n",
    ),
    "a general penalty's level halved": Mistake(
        "theorem1",
        "solvers/penalties/edge_penalty.py",
        "        return least_radius(u, ",
        "        return 0.5 * least_radius(u, ",
    ),
    "mu halved in the latent model": Mistake(
        "theorem1",
        "solvers/problem.py",
        "penalty, latent, names)",
        "penalty, latent and latent / 2, names)",
    ),
    "mu halved in the certificate alone": Mistake(
        "theorem1", "solvers/penalties/latent.py", "float(mu * counts @", "float(mu / 2 * counts @"
    ),
    "2 sin(pi rho / 6) left out": in_similarity("2 * np.sin(np.pi / 6 * ", "np.asarray(1.0 * "),
    "single linkage runs as average": in_similarity(
        "distances), linkage)", 'distances), linkage.replace("single", "average"))'
    ),
    "feature_similarity raises": in_similarity(
        "    squares = np.zeros((p, p))\n", '    raise ValueError("planted")\n'
    ),
    "the first class alone": in_similarity(
        "    for k in np.unique(codes[codes >= 0]):", "    for k in range(1):"
    ),
    "edge weights ignored in screening": Mistake(
        "theorem1",
        "solvers/penalties/penalty.py",
        "level(u / np.where(weights > 0, weights, np.inf), self.l1)",
        "level(u, self.l1)",
    ),
    "l1 ignored in screening": Mistake(
        "theorem1",
        "solvers/penalties/penalty.py",
        "np.where(weights > 0, weights, np.inf), self.l1)",
        "np.where(weights > 0, weights, np.inf), 0.0)",
    ),
    "classes weighted alike": in_similarity(
        "count = np.sum(codes == k) if", "count = len(codes) / len(np.unique(codes)) if"
    ),
    "Kendall's sine left out": in_similarity("np.sin(np.pi / 2 * ", "np.asarray(1.0 * "),
    "ties ranked in the rows' order": Mistake(
        "theorem2",
        "research/estimators/features.py",
        "rows, np.inf), axis=0",
        'rows, np.inf), "ordinal", axis=0',
    ),
    "Kendall's tau-a for tau-b": in_similarity(
        "_normalized(products)", "products / (len(ranks) * (len(ranks) - 1) / 2)"
    ),
    "-L for 1 - L": Mistake(
        "theorem2", "research/classifiers/members.py", "(1 - len(factors))", "(-len(factors))"
    ),
    "rows permuted whole": in_similarity("shuffled(own, rng)", "rng.permutation(own)"),
}


def failed_claims(theorem, mistake=None):
    """Return the command's exit status, and the claims that it failed."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder) / "sqda"
        shutil.copytree(ROOT / "research", package)
        for name in ("solvers", "theory_checks", "figures"):
            shutil.copytree(ROOT / name, package / name)
        if mistake:
            source = (ROOT / mistake.file).read_text("utf-8")
            if mistake.right not in source:
                sys.exit(f"{mistake.file} no longer holds {mistake.right!r}; update the mistake.")
            planted = source.replace(mistake.right, mistake.wrong)
            (package / mistake.file.removeprefix("research/")).write_text(planted, "utf-8")
        code = "from sqda.cli import main; main()"
        done = subprocess.run(
            [sys.executable, "-c", code, "verify", theorem, "--quick", "--json"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            check=False,
        )
    claims = json.loads(done.stdout or "{}").get("claims", [])
    return done.returncode, [claim["check"] for claim in claims if claim["verdict"] != "pass"]


def main():
    if any(failed_claims(theorem) != (0, []) for theorem in ("theorem1", "theorem2")):
        sys.exit("The checks fail with no mistake planted.")
    missed = []
    for name, mistake in MISTAKES.items():
        if not any(part in name for part in sys.argv[1:] or [""]):
            continue
        status, failed = failed_claims(mistake.theorem, mistake)
        print(f"{name}: exit {status}, failed {', '.join(failed) or 'nothing'}", flush=True)
        if status != 1 or not failed:
            missed.append(name)
    sys.exit(f"Not caught: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
