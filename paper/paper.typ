// Build with `python paper/build.py`. No measured number is typed into these files.
#import "common.typ": *

#let heading-text = "Segmented regression, reproduced and made exact"
#set document(title: heading-text, author: "The segstats developers", date: none)
#set page(paper: "a4", margin: (x: 2.2cm, y: 2.1cm), numbering: "1")
#set text(size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true, leading: 0.56em, spacing: 0.95em)
#set heading(numbering: "1.1")
#set math.equation(numbering: "(1)")
#set figure(placement: auto)
#show heading.where(level: 1): set text(size: 12pt)
#show figure.caption: it => align(left, text(size: 8.8pt, it))
#show heading.where(level: 2): set text(size: 10.5pt)
#show figure.where(kind: table): set figure.caption(position: top)

#align(center)[
  #text(size: 17pt, weight: "bold", heading-text) \
  #v(0.3em)
  The segstats developers
]

#pad(x: 1.2cm, y: 0.5em, text(size: 9.3pt)[
  *Abstract.* Acharya, Diakonikolas, Li and Schmidt (2016) fit piecewise linear functions in nearly linear time
  by merging intervals, at some cost in accuracy. We implement their algorithms and test their theorems by
  simulation. Of #m.checks_all checks of a rate, #m.checks_held hold, and in the others the error stays below the bound. We give an input on which the
  slow term of their bound is reached. Of their experimental results, with the settings of their code, we reproduce #m.claims.
  We then use merging only to propose breaks, and prove them optimal by branch and bound. On a million rows with ten
  distinct levels, fit and proof take #m.million_steps. That is the easiest case. On the original's own data at a million rows, the default search proves the optimum in
  #m.proved_linear fits to its linear data, but in #m.proved_constant to its constant data, whose neighbouring levels may be equal. Further bounds cover kinks, superfluous breaks, shared
  coefficients and continuous lines. We describe the Python package segstats, which adds the choice of the number of segments, intervals, tests and
  an estimate of the approximation error. We measure its error rates, and compare it with R and with other Python packages.
])

#include "sections/problem.typ"
#include "sections/theorems.typ"
#include "sections/experiments.typ"
#include "sections/exact.typ"
#include "sections/further.typ"
#include "sections/inference.typ"
#include "sections/software.typ"
#include "sections/conclusion.typ"

#set text(size: 8.6pt)
#set par(spacing: 0.6em)
#bibliography("references.bib", title: "References", style: "ieee")
