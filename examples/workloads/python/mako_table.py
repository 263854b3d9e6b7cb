"""Mako: renders a table from a compiled template, with every cell escaped."""

import random

from harness import SEED, Region, check, size
from mako.template import Template  # type: ignore[import]

SOURCE = """\
<table>
% for row in rows:
<tr>
% for cell in row:
<td>${cell | h}</td>
% endfor
</tr>
% endfor
</table>
"""
COLUMNS = 50


def handler(template: Template, rows: list[list[object]]) -> str:
    return str(template.render(rows=rows))


def main() -> None:
    rng = random.Random(SEED)
    values: list[object] = [*range(0, 10000, 100), "n/a", "<1"]
    rows = [rng.choices(values, k=COLUMNS) for _ in range(size(100, 4))]
    rows[0][0] = "<1"  # Even a small table must need escaping.
    template = Template(SOURCE)
    with Region():
        page = handler(template, rows)

    cells = {value: f"<td>{value}</td>\n" for value in values}
    cells["<1"] = "<td>&lt;1</td>\n"
    body = "".join(f"<tr>\n{''.join(map(cells.__getitem__, r))}</tr>\n" for r in rows)
    check(page == f"<table>\n{body}</table>\n", "plain joining gives the same table")
    print(f"mako: {len(rows) * COLUMNS} cells in {len(page)} characters")


main()
