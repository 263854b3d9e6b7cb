"""Renders a multiplication table as HTML, and gives its length."""


def handler(event: dict[str, int]) -> int:
    numbers = range(event["size"])
    cells = [[f"<td>{x} x {y} = {x * y}</td>" for x in numbers] for y in numbers]
    rows = [f"<tr>{''.join(row)}</tr>" for row in cells]
    return len(f"<table>{''.join(rows)}</table>")
