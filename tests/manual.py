"""Run the manual's examples. As a script, renew the outputs and pictures that its pages show."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "notebooks/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)


def with_outputs(page):
    """The page's text, with what each example prints in the `text` block that follows it."""
    scope = {"__name__": "__main__"}

    def run(match):
        example, code, shown = match.groups()
        source = Path(f"{page.stem}-{match.start()}.py").resolve()  # tracing may need the source
        source.write_text(code, encoding="utf-8")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, source, "exec"), scope)
        return example + (f"\n```text\n{printed.getvalue()}```\n" if shown else "")

    with plt.rc_context():
        text = EXAMPLE.sub(run, page.read_text(encoding="utf-8"))
    plt.close("all")
    return text


if __name__ == "__main__":
    for page in PAGES:
        if page.stem not in (sys.argv[1:] or [page.stem]):
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(text := with_outputs(page), encoding="utf-8")
            for picture in Path().glob("*.png"):
                if f"pictures/{picture}" in text:
                    shutil.copy(picture, ROOT / "docs" / "pictures")
        print(page.relative_to(ROOT))
