"""A report within a notebook, whose file keeps all that it shows."""

import re

MOST_CHARACTERS = 250_000
LEFT_OUT = "<p>A large {} is left out here. <code>plot()</code> draws the charts, and <code>save(folder)</code> writes the whole report.</p>"


def embedded(page: str) -> str:
    """The page in a frame. If it is too long, its largest drawings and tables are left out."""
    parts = re.split(r"(<svg.*?</svg>|<table>.*?</table>)", escaped(page), flags=re.DOTALL)
    excess = sum(map(len, parts)) - MOST_CHARACTERS
    for index in sorted(range(1, len(parts), 2), key=lambda index: -len(parts[index])):
        if excess <= 0:
            break
        note = LEFT_OUT.format("drawing" if parts[index].startswith("<svg") else "table")
        excess -= len(parts[index]) - len(note)
        parts[index] = note
    return f"<iframe title='Report' sandbox srcdoc='{''.join(parts)}' style='width: 100%; height: 760px; border: 0'></iframe>"


def escaped(page: str) -> str:
    """For an attribute in single quotes. The page is full of double ones."""
    return page.replace("&", "&amp;").replace("'", "&#39;")
