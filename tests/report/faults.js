// Lists what a reader of the page would find cut off, broken or too small.
// `smallest` gives, for each picture's address, the height of its smallest text as a share of its width.
({ smallest, leastPixels }) => {
  const faults = [];
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("the page scrolls sideways");

  for (const element of document.body.querySelectorAll("*")) {
    const box = element.getBoundingClientRect();
    if (!box.width) continue;
    const name = `<${element.localName}> ${element.textContent.slice(0, 40)}`;
    const isPastEdge = box.left < -1 || box.right > page.clientWidth + 1;
    const overflows = element.clientWidth && element.scrollWidth > element.clientWidth + 1;
    if (isPastEdge || overflows) faults.push(`overflows: ${name}`);
    if (parseFloat(getComputedStyle(element).fontSize) < leastPixels) faults.push(`too small: ${name}`);
  }

  for (const cell of document.querySelectorAll("td")) {
    const nodes = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT);
    while (nodes.nextNode()) {
      for (const number of nodes.currentNode.data.matchAll(/-?\d[-\d.,e+]*/g)) {
        const range = new Range();
        range.setStart(nodes.currentNode, number.index);
        range.setEnd(nodes.currentNode, number.index + number[0].length);
        if (range.getClientRects().length > 1) faults.push(`broken across lines: ${number[0]}`);
      }
    }
  }

  for (const image of document.images) {
    const pixels = smallest[image.currentSrc.slice(-200)] * image.getBoundingClientRect().width;
    if (!(pixels >= leastPixels)) faults.push(`too small: text of ${pixels} pixels in "${image.alt}"`);
  }
  return faults;
}
