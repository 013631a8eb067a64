"""Fits as the named sections of a file, which ``docs/saving.md`` describes.

`layout` lists the sections, `saving` writes them and `loading` reads them. A new feature adds a section to
all three, and writes it only when it is in use. The options of ``fit`` are both written and read in
`fit_options`.
"""
