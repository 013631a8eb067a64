// What the sections share. `python paper/build.py` passes in every measured number, table and drawing.
#let facts = json(bytes(sys.inputs.facts))
#let m = facts.numbers // from the saved results
#let s = facts.software // from the code that the build itself runs

#let SSR = math.op("SSR")
#let MSE = math.op("MSE")
#let OPT = math.op("OPT")
#let lo = math.op("lo")
#let hi = math.op("hi")
#let qed = [#h(1fr) $square$]

#let plot(name, caption) = figure(image("results/" + name + ".svg", width: 100%), caption: caption)
#let drawing(name) = image(bytes(facts.drawings.at(name)), format: "svg", width: 100%)

// One letter of `sides` a column: l for left, r for right. A row whose first cell starts with "# " heads a panel.
#let results(name, sides, header, caption) = figure(kind: table, caption: caption, {
  set text(size: 8.6pt)
  set par(justify: false)
  let cells(row) = if row.first().starts-with("# ") {
    (table.hline(stroke: 0.4pt), strong(row.first().slice(2)), ..row.slice(1).map(emph))
  } else { row }
  table(
    columns: sides.len(),
    align: sides.clusters().map(side => if side == "l" { left } else { right }),
    stroke: none,
    inset: (x: 4pt, y: 2.3pt),
    table.hline(stroke: 0.7pt),
    ..if header.len() > 0 { (table.header(..header), table.hline(stroke: 0.4pt)) },
    ..facts.tables.at(name).map(cells).flatten(),
    table.hline(stroke: 0.7pt),
  )
})
#let over(count, title) = table.cell(colspan: count, align: center, title)

// A strip of rows, for the diagrams. Each part is its width, its fill and its label.
#let fitted = rgb("#B9DCF2")
#let doubtful = rgb("#F7DCA0")
#let strip(..parts) = grid(
  columns: parts.pos().map(part => part.at(0) * 1fr),
  ..parts.pos().map(((_, fill, label)) => box(
    width: 100%,
    height: 1.7em,
    fill: fill,
    stroke: if fill != none { 0.4pt },
    align(center + horizon, label),
  )),
)
#let strips(..rows) = {
  set text(size: 8.6pt)
  set par(justify: false)
  grid(columns: (2.9cm, 1fr), align: (left + horizon, left), row-gutter: 0.45em, ..rows)
}
