"""Dynamic HTML: fills in a page of comments from templates, with the text escaped."""

import html
import random
import re
from string import Template

from harness import SEED, Region, check, size

Comment = tuple[str, str, int]

PAGE = Template("""<!DOCTYPE html>
<html>
<head><title>Comments for $user</title></head>
<body>
<h1>Welcome, $user</h1>
<ul>
$items
</ul>
</body>
</html>
""")
ITEM = Template("<li><b>$author</b><p>$text</p><i>$votes</i></li>")
WORDS = ["the", "page", "loads", "quickly", "and", "looks", "fine", "R&D", "<b>", "now"]


def handler(user: str, comments: list[Comment]) -> str:
    items = [
        ITEM.substitute(author=html.escape(author), text=html.escape(text), votes=votes)
        for author, text, votes in comments
    ]
    return PAGE.substitute(user=html.escape(user), items="\n".join(items))


def main() -> None:
    rng = random.Random(SEED)
    texts = [" ".join(rng.choices(WORDS, k=rng.randint(2, 12))) for _ in range(50)]
    comments = [
        (f"user{number}", text, rng.getrandbits(12))
        for number, text in enumerate(rng.choices(texts, k=size(2000, 50)))
    ]
    with Region():
        page = handler("<guest>", comments)

    items = re.findall(r"<li><b>([^<]*)</b><p>([^<]*)</p><i>(\d+)</i></li>", page)
    plain = {text: html.unescape(text) for text in {text for _, text, _ in items}}
    found = [(author, plain[text], int(votes)) for author, text, votes in items]
    check(found == comments, "the page reads back as the comments")
    check("<h1>Welcome, &lt;guest&gt;</h1>" in page, "the page greets the user")
    print(f"html: {len(found)} comments in {len(page)} characters")


main()
