"""A book of a few trial chapters, numbered from 90, with the real book's settings."""

import shutil

import preview
import yaml


def stage_without_chapters(folder):
    shutil.copytree(preview.ROOT / "book/_tools/site", folder / "book/_tools/site")
    for name in ("_config.yml", "book/bibliography.md", "book/references.bib", "book/conftest.py"):
        shutil.copy(preview.ROOT / name, folder / name)
    (folder / "book/glossary.md").write_text("# Glossary\n")  # the real one links to the chapters
    pages = [{"glob": "book/9*"}, {"file": "book/glossary"}]
    toc = {"format": "jb-book", "root": "book/bibliography", "chapters": pages}
    (folder / "_toc.yml").write_text(yaml.dump(toc))
