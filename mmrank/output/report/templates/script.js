// Sorting, filtering and picking out a node's links. The page is whole without them.
const table = document.getElementById("top");
const rows = [...table.tBodies[0].rows];
const headings = [...table.tHead.rows[0].cells];
const collator = new Intl.Collator(undefined, { numeric: true });

function sortBy(heading) {
  const column = heading.cellIndex;
  // Counts of links are stored negated, so that in every column the first click puts the leaders on top.
  const [first, second] = column >= headings.length - 2 ? ["descending", "ascending"] : ["ascending", "descending"];
  const isReversed = heading.getAttribute("aria-sort") === first;
  const compare = column
    ? (a, b) => a.cells[column].dataset.value - b.cells[column].dataset.value
    : (a, b) => collator.compare(a.cells[0].textContent, b.cells[0].textContent);
  table.tBodies[0].append(...[...rows].sort((a, b) => (isReversed ? compare(b, a) : compare(a, b))));
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", isReversed ? second : first);
}

for (const heading of headings) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
headings[1].setAttribute("aria-sort", "ascending");

const controls = document.getElementById("controls");
controls.hidden = false;
controls.addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  rows.forEach((row) => (row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted)));
  const shown = rows.filter((row) => !row.hidden).length;
  controls.querySelector("output").textContent = wanted ? `${shown} of ${rows.length}` : "";
});

const arcs = document.getElementById("arcs");
function pick(node) {
  arcs.classList.toggle("picking", Boolean(node));
  arcs.querySelectorAll("path").forEach((path) => path.classList.toggle("picked", path.classList.contains(node)));
}
arcs.addEventListener("pointerover", (event) => pick(event.target.closest("g")?.dataset.node));
arcs.addEventListener("pointerleave", () => pick(undefined));
