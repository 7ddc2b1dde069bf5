import numpy as np
import pytest

from edjax.errors import InputError
from edjax.report.tables import cell_text, save_table

HEADER = ["unit_name", "$/h"]
ROWS = [["=a|<b>", 1234.56789], ["[_x_]\n50%\\", np.inf]]


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("t.csv", ["unit_name,$/h", "'=a|<b>,1234.56789", '"[_x_]', '50%\\",']),
        (
            "t.MD",
            [
                r"| unit_name | \$/h |",
                "|---|--:|",
                r"| =a\|\<b\> | 1,234.5679 |",
                r"| \[\_x\_\]\\n50%\\ |  |",
            ],
        ),
        (
            "t.tex",
            [
                r"\begin{tabular}{lr}",
                r"\hline",
                r"unit\_name & \$/h \\",
                r"\hline",
                r"=a\textbar{}\textless{}b\textgreater{} & 1,234.5679 \\",
                r"{[}\_x\_{]}\textbackslash{}n50\%\textbackslash{} &  \\",
                r"\hline",
                r"\end{tabular}",
            ],
        ),
    ],
)
def test_text_stays_text(tmp_path, name, lines):
    save_table(tmp_path / name, HEADER, iter(ROWS))
    assert (tmp_path / name).read_text().splitlines() == lines


def test_small_numbers_keep_their_digits():
    cells = [6.5759e-74, -0.0, np.float64(0.5), 20000, np.nan, None]
    assert [*map(cell_text, cells)] == ["6.576e-74", "0.0000", "0.5000", "20,000", "", ""]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.md or \.tex"):
        save_table(tmp_path / "t.txt", HEADER, ROWS)
