// Building elements. A string only ever becomes a text node or an attribute's value, never markup.

const find = (selector) => document.querySelector(selector);
const present = (children) => children.flat(2).filter((child) => child || child === 0);
const fill = (element, ...children) => element.replaceChildren(...present(children));

function furnish(element, properties, children) {
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false) element.setAttribute(name, value);
  }
  fill(element, ...children);
  return element;
}

// el("td.number", { title }, ...children), where the properties may be left out.
function el(selector, ...rest) {
  const [name, ...classes] = selector.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  return furnish(element, properties, rest);
}

// A drawing that is stretched to fill its box: `paths` gives each class its outline.
function drawing(width, paths) {
  const svg = (name, properties, children = []) =>
    furnish(document.createElementNS("http://www.w3.org/2000/svg", name), properties, children);
  return svg(
    "svg",
    { viewBox: `0 0 ${width} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
    Object.entries(paths).map(([name, outline]) => svg("path", { class: name, d: outline })),
  );
}

const button = (selector, label, onclick, properties = {}) =>
  el(`button${selector}`, { type: "button", onclick, ...properties }, label);

// A heading that starts with # is that of a column of numbers. A narrow screen repeats headings in the cells.
function table(headings, rows) {
  const names = headings.map((heading) => heading.replace(/^#/, ""));
  const kind = (column) => (headings[column].startsWith("#") ? ".number" : "");
  const row = (cells) =>
    el(
      "tr",
      cells.map((cell, column) => el(`td${kind(column)}`, { "data-heading": names[column] }, cell)),
    );
  return el(
    "table",
    el(
      "thead",
      el(
        "tr",
        names.map((name, column) => el(`th${kind(column)}`, { scope: "col" }, name)),
      ),
    ),
    el("tbody", rows.map(row)),
  );
}

// Only one page of items is ever in the document, which is what keeps thousands of segments quick.
function paged(container, items, size, empty, draw) {
  const pages = Math.ceil(items.length / size);
  const show = (page) => {
    const [first, last] = [page * size, Math.min((page + 1) * size, items.length)];
    const turn = (label, to) => {
      const target = Math.max(0, Math.min(to, pages - 1));
      const go = () => {
        show(target);
        container.querySelector(`:scope > .pager [name=${label}]`).focus({ preventScroll: true });
        if (container.getBoundingClientRect().top < 0) container.parentElement.scrollIntoView();
      };
      return button("", label, go, { name: label, "aria-disabled": target === page && "true" });
    };
    const range = el("span", `${number(first + 1)}–${number(last)} of ${number(items.length)}`);
    const turns = [turn("First", 0), turn("Previous", page - 1), turn("Next", page + 1), turn("Last", pages)];
    fill(container, draw(items.slice(first, last)), pages > 1 && el("div.pager", range, turns));
  };
  if (items.length) show(0);
  else fill(container, el("p.empty", empty));
}
