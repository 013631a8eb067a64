"""Add the table of contents from ``conf.py`` to the pages, so that their Markdown holds no directives."""


def add_toctrees(app, page, source):
    for caption, entries in app.config.contents.get(page, {}).items():
        lines = ["```{toctree}", ":hidden:", ":glob:"]
        if caption:
            lines.append(f":caption: {caption}")
        source[0] += "\n\n" + "\n".join([*lines, "", *entries, "```"])


def setup(app):
    app.add_config_value("contents", {}, "env")
    app.connect("source-read", add_toctrees)
    return {"parallel_read_safe": True}
