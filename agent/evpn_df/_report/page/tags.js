// Tag lists: { text, count }, where a text that ends in "..." was cut to keep the file small.

const isCut = (list) => list.text.endsWith("...");

// The ascending, disjoint ranges of a list such as "100, 200-210", or null if it is not one.
function parseTags(text) {
  const ranges = [];
  for (const item of text
    .replace(/\s*(-|–|\.\.)\s*/g, "-")
    .split(/[\s,]+/)
    .filter(Boolean)) {
    const match = /^(\d{1,10})(?:-(\d{1,10}))?$/.exec(item);
    const range = match && [Number(match[1]), Number(match[2] ?? match[1])];
    if (!range || range[0] > range[1]) return null;
    ranges.push(range);
  }
  const merged = [];
  for (const range of ranges.sort((one, other) => one[0] - other[0])) {
    const last = merged.at(-1);
    if (last && range[0] <= last[1] + 1) last[1] = Math.max(last[1], range[1]);
    else merged.push(range);
  }
  return merged;
}

// A function from a list to its part within `wanted`, or to null if there is none. A cut list stays as it is.
function narrowingTo(wanted) {
  const known = new Map();
  const narrow = (list) => {
    const parts = [];
    let [count, next] = [0, 0];
    for (const item of list.text.split(",")) {
      const first = parseInt(item, 10);
      const last = item.includes("-") ? Number(item.split("-")[1]) : first;
      while (next < wanted.length && wanted[next][1] < first) next += 1;
      if (next === wanted.length) break;
      for (let at = next; at < wanted.length && wanted[at][0] <= last; at += 1) {
        const [from, to] = [Math.max(first, wanted[at][0]), Math.min(last, wanted[at][1])];
        parts.push(from === to ? from : `${from}-${to}`);
        count += to - from + 1;
      }
    }
    return count ? { text: parts.join(","), count } : null;
  };
  return (list) => {
    if (!list?.count) return null;
    if (!wanted.length || isCut(list)) return list;
    if (!known.has(list)) known.set(list, narrow(list));
    return known.get(list);
  };
}

function tagsElement(list) {
  const spaced = (text) => text.replaceAll(",", ", ");
  if (list.text.length <= 48 || isCut(list)) return el("span.tags", spaced(list.text));
  const start = list.text.slice(0, list.text.lastIndexOf(",", 40) + 1);
  const element = el("span.tags", spaced(start));
  const showAll = () => {
    fill(element, spaced(list.text));
    element.classList.add("all");
    element.tabIndex = 0;
    element.focus();
  };
  element.append(button(".link", `show all ${number(list.count)}`, showAll));
  return element;
}

const namedTags = (list) => [
  el("span.muted", list.count === 1 ? " tag " : ` ${number(list.count)} tags: `),
  tagsElement(list),
];
