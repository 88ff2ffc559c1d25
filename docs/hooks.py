"""What MkDocs adds to the pages in this folder, so that nothing has to be kept in two places.

The README becomes the first page, its table of pages becomes the menu, and the reference lists whatever the
package makes public.
"""

import inspect
import re
from pathlib import Path

from mkdocs.structure.files import File

import koopstream

README = (Path(__file__).parents[1] / "README.md").read_text()


def on_config(config):
    pages = re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\)", README, re.M)
    config.nav = [{"Start": "index.md"}, *({title: page} for title, page in pages)]


def on_files(files, config):
    # Links of the README lead from the checkout's top, and those of the other pages from this folder.
    index = re.sub(r"\]\((?!http|#)", "](../", README).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=index))


def on_page_markdown(markdown, **context):
    markdown = re.sub(r"^(```\w+) notest$", r"\1", markdown, flags=re.M)
    markdown = re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", markdown)  # The site holds only this folder.
    return markdown.replace("<!-- reference -->", reference())


def reference():
    public = {name: getattr(koopstream, name) for name in koopstream.__all__}
    sections = {
        "Functions": [value for value in public.values() if inspect.isfunction(value)],
        "Classes": [value for value in public.values() if inspect.isclass(value)],
    }
    for name, module in public.items():
        if inspect.ismodule(module):
            sections[f"koopstream.{name}"] = [getattr(module, member) for member in module.__all__]
    return "\n\n".join(
        f"## {title}\n\n" + "\n\n".join(f"::: {value.__module__}.{value.__name__}" for value in values)
        for title, values in sections.items()
    )
