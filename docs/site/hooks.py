"""What MkDocs does not do by itself: the README as the first page, the pages that code makes, and the maths."""

import html
import re
from functools import partial

from gallery import gallery
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from reference import ROOT, filled
from tutorial import tutorial

_OUTSIDE = re.compile(r"(?<=\]\()(?:\.\./)*((?:problems|launch)/[^)#]*|benchmarks/[^)#]*\.py)(?=\))")
_MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    def served(link, page):
        """A file of the repository as text that a browser shows. A folder is a list of its files."""
        path, name = ROOT / link[1], f"files/{link[1].rstrip('/')}.txt"
        if not files.get_file_from_path(name):
            text = "\n".join(sorted(file.name for file in path.iterdir())) if path.is_dir() else path.read_text()
            add(name, text.encode("utf-8-sig"))
        return "../" * page.src_uri.count("/") + name

    add("index.md", (ROOT / "README.md").read_text().replace("](docs/", "]("))
    add("tutorial.md", tutorial(ROOT / "docs/tutorial.ipynb", add))
    for page in files.documentation_pages():
        text = filled(_OUTSIDE.sub(partial(served, page=page), page.content_string))
        if "<!-- gallery -->" in text:
            text = text.replace("<!-- gallery -->", gallery(ROOT / "problems", add))
        if text != page.content_string:
            page.content_string = text
    return files


def on_page_content(content, **_):
    """As MathML, which browsers draw with no script and no network."""

    def drawn(maths):
        display = "block" if maths[1] == "div" else "inline"
        return f'<{maths[1]} class="arithmatex">{convert(html.unescape(maths[2]), display=display)}</{maths[1]}>'

    return _MATHS.sub(drawn, content)
