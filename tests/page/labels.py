"""Finds text that a reader cannot see whole."""

_CUT_OFF = """() => {
  const found = [];
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const boxes = new Map();
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (!text.data.trim() || !text.parentElement.checkVisibility({visibilityProperty: true})) continue;
    if (text.parentElement.closest("#js-plotly-tester")) continue;
    const range = document.createRange();
    range.selectNode(text);
    const box = range.getBoundingClientRect();
    if (!box.width) continue;
    let cut = box.left < 0 || box.right > document.documentElement.clientWidth;
    for (let around = text.parentElement; around !== document.body; around = around.parentElement) {
      const style = getComputedStyle(around);
      const isFrame = around.matches(".stage, .panel, .trend, dialog");
      if (!isFrame && (style.overflowX === "visible" || style.display === "inline")) continue;
      const frame = around.getBoundingClientRect();
      cut ||= box.left < frame.left - 1 || box.right > frame.right + 1;
      cut ||= style.overflowY !== "auto" && (box.top < frame.top - 2 || box.bottom > frame.bottom + 2);
      if (style.overflowY === "auto") break;
    }
    // Text that runs into its neighbour is as hard to read.
    const line = text.parentElement.closest(".estimate, .head, .facts, figcaption, .xaxislayer-above");
    for (const mine of line ? range.getClientRects() : []) {
      const shared = (other, from, to) => Math.min(mine[to], other[to]) - Math.max(mine[from], other[from]);
      const seen = boxes.get(line) ?? [];
      cut ||= seen.some((other) => shared(other, "left", "right") > 1 && shared(other, "top", "bottom") > 4);
      boxes.set(line, [...seen, mine]);
    }
    if (cut) found.push(text.data);
  }
  return found;
}"""


def cut_off(page):
    return page.evaluate(_CUT_OFF)
