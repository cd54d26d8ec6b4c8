"""What mypy must say of a user's code. It fails on an `ignore` that is not needed."""

import sqda
import sqda.data

sqda.SQDAA()  # type: ignore[attr-defined]
sqda.SQDA(alpha="a tenth")  # type: ignore[arg-type]
sqda.data.read_trainig("train.csv", "kind")  # type: ignore[attr-defined]
sqda.data.read_training("train.csv")  # type: ignore[call-arg]
