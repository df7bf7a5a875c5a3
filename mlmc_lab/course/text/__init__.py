"""Add links, anchors and covers to the chapters' plain Markdown, for the site and for handouts."""
