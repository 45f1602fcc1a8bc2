"""The pages are written to be read in the repository. These hooks adapt them to the site."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    """The site carries the examples, since pages link to them."""
    for path in sorted((ROOT / "examples").iterdir()):
        if path.is_file():
            files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    folder = posixpath.dirname(page.file.src_uri)
    in_repository = posixpath.relpath("examples", posixpath.join("docs", folder))
    markdown = markdown.replace(f"]({in_repository}/", f"]({posixpath.relpath('examples', folder or '.')}/")
    # In a table GitHub needs a bar escaped even within code, where Python-Markdown would show the backslash.
    return re.sub(
        r"(?m)^\|.*",
        lambda row: re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0]),
        markdown,
    )
