"""The figures that Le and Hastie print, as "mean (standard deviation)"."""

_GAUSSIAN = "SQDA|DRDA|QDA|naive Bayes"

_ROWS = {
    "table1": {
        "": _GAUSSIAN,
        "test": ".042|.063|.063|.160",
        "training": ".024|.024|.022|.119",
        "cross-validation": ".028|.043",
        "s": ".016|.760",
    },
    "table2": {
        "": f"{_GAUSSIAN}|s SQDA|s DRDA",
        "full": ".129 (.021)|.129 (.020)|.238 (.028)|.179 (.026)|.828 (.258)|.835 (.302)",
        "decreasing": ".103 (.011)|.104 (.013)|.170 (.031)|.153 (.032)|.817 (.237)|.781 (.314)",
    },
    "table3": {
        "": f"{_GAUSSIAN}|s SQDA|s DRDA",
        "p = 8": ".079 (.010)|.088 (.013)|.092 (.011)|.107 (.014)|.529 (.309)|.688 (.314)",
        "p = 20": ".091 (.007)|.109 (.009)|.114 (.006)|.121 (.004)|.190 (.046)|.293 (.345)",
        "p = 40": ".086 (.006)|.108 (.007)|.127 (.002)|.114 (.004)|.109 (.015)|.194 (.230)",
        "p = 100": ".153 (.007)|.188 (.009)|.230 (.025)|.215 (.035)|.024 (.004)|.073 (.059)",
    },
    "table4": {
        "": f"{_GAUSSIAN}|SVM|kNN|random forest",
        "test": ".172|.197|.351|.304|.220|.274|.278",
        "cross-validation": ".239|.260",
    },
    "table5": {
        "": "CLR|LR|communities",
        "example 1, full": ".253 (.041)|.274 (.040)|5.22 (4.29)",
        "example 1, decreasing": ".221 (.032)|.286 (.036)|6.04 (4.26)",
        "example 1, q = 2": ".227 (.033)|.271 (.039)|4.70 (3.88)",
        "example 1, q = 4": ".203 (.035)|.278 (.041)|5.32 (3.40)",
        "example 1, q = 8": ".262 (.030)|.325 (.036)|7.78 (3.94)",
        "example 2, full": ".221 (.049)|.255 (.061)|7.48 (4.25)",
        "example 2, decreasing": ".227 (.040)|.282 (.062)|7.32 (3.98)",
        "example 2, q = 2": ".208 (.041)|.263 (.062)|6.94 (4.53)",
        "example 2, q = 4": ".203 (.036)|.266 (.063)|6.22 (3.63)",
        "example 2, q = 8": ".239 (.031)|.309 (.057)|9.16 (3.78)",
    },
    "table6": {
        "": "CLR|LR|SVM|kNN|random forest|boosting",
        "test": ".068 (.019)|.087 (.026)|.070 (.011)|.106 (.017)|.071 (.010)|.075 (.012)",
    },
}


def published(table: str, case: str, measure: str) -> str:
    """Return the paper's figure, or "" where it has none. Each table's row "" names its columns."""
    rows = _ROWS[table]
    return dict(zip(rows[""].split("|"), rows[case].split("|"), strict=False)).get(measure, "")


def published_numbers(table: str, case: str, measure: str) -> list[float]:
    """Return the paper's mean and any standard deviation, or nothing."""
    return [float(word.strip("()")) for word in published(table, case, measure).split()]
