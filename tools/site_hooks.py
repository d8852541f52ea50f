"""MkDocs hooks: the README as the front page, the notebooks as a gallery, and the exports in api.md."""

import json
import re
from importlib import import_module
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PACKAGES = ("kaburi.studies", "kaburi.models", "kaburi.inference", "kaburi.reports")
# Classes of which only some members are public.
MEMBERS = {
    "Analysis": "about prior risk trace under zones",
    "Model": "actions assess assess_belief belief build decide define in_zone least_covers own_law replace "
    "reproduce under verdict",
    "Split": "",
}


def _output(output):
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        return f'<img alt="A figure" src="data:image/png;base64,{"".join(data["image/png"]).strip()}">'
    if "<table" in (html := "".join(data.get("text/html", ""))):
        # The theme styles only tables that have no class.
        return f"<div>{re.sub('<table[^>]*>', '<table>', html)}</div>"
    return f"```text\n{''.join(data.get('text/plain', '')).rstrip()}\n```"


def _notebook_page(path):
    """From its stored outputs: `make notebooks` is what runs it."""
    parts = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            parts += [f"```python\n{source}\n```", *map(_output, cell["outputs"])]
        else:
            parts.append(source.replace("](../docs/", "](../"))
    return "\n\n".join([*parts, f"[Download this notebook]({path.name}){{download}}"])


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = {"index.md": readme.replace("](docs/", "](").replace("](notebooks)", "](notebooks/index.md)")}
    gallery = ["# Notebooks", "Each is a case study, shown with the results of its last run."]
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        page = pages[f"notebooks/{path.stem}.md"] = _notebook_page(path)
        title, picture = page.partition("\n")[0].lstrip("# "), re.search("<img [^>]*>", page)
        gallery += [f"## [{title}]({path.stem}.md)", picture[0] if picture else ""]
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    pages["notebooks/index.md"] = "\n\n".join(gallery)
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def _exports(name):
    package = import_module(name)
    return {key: x for key in package.__all__ if callable(x := getattr(package, key))}


def _reference(marker):
    """A directive of mkdocstrings for each export. `kaburi` itself shows only what no package has."""
    from kaburi import Model

    exports, directives = _exports(marker[1]), []
    shown = [] if marker[1] in PACKAGES else [x for name in PACKAGES for x in _exports(name).values()]
    for name, export in exports.items():
        if export in shown or Model in getattr(export, "__mro__", ())[1:]:
            continue
        options = {"heading": name, "toc_label": name}
        if name in MEMBERS:
            options |= {"inherited_members": True, "members": MEMBERS[name].split()}
        directives.append(f"::: {export.__module__}.{export.__name__}\n    options: {json.dumps(options)}")
    return "\n\n".join(directives)


def _typeset(markdown):
    """Outside code and links, C_b gets a subscript and t^m a superscript."""
    parts = re.split(r"(```.*?```|`[^`]*`|\]\([^)]*\))", markdown, flags=re.S)
    for at in range(0, len(parts), 2):
        text = re.sub(r"\b([^\W\d_])_([A-Za-z]{1,3})(?![A-Za-z0-9_])", r"\1<sub>\2</sub>", parts[at])
        parts[at] = re.sub(r"\^(?:\(([^()]*)\)|(−?[\w.]*\w))", r"<sup>\1\2</sup>", text)
    return "".join(parts)


def _title(link):
    """A link that reads as a file's name gets that page's title."""
    heading = next((ROOT / "docs").rglob(link[1])).read_text("utf-8").partition("\n")[0]
    return f"[{heading.removeprefix('# ')}]("


def on_page_markdown(markdown, page, **_):
    """The pages link to the README and the notebooks as they lie in the repository."""
    if not page.file.src_uri.startswith("notebooks/"):
        markdown = re.sub(r"\[([a-z-]+\.md)\]\(", _title, _typeset(markdown))
    markdown = re.sub(r"\]\(\.\./((?:\.\./)?)README\.md", r"](\1index.md", markdown)
    markdown = re.sub(r"\]\(\.\./((?:\.\./)?notebooks/\w+)\.ipynb", r"](\1.md", markdown)
    return re.sub(r"<!-- exports: ([\w.]+) -->", _reference, markdown)
