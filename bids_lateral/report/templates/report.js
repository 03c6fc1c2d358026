"use strict";

// Sort a table by one column: numbers by value, text in natural order, and empty cells last.
function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const isNumeric = header.classList.contains("number");
  const collator = new Intl.Collator(undefined, { numeric: true });
  const rows = Array.from(body.rows, (row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: isNumeric ? cell.dataset.value : cell.textContent };
  });
  rows.sort((a, b) => {
    if (!a.key || !b.key) return !a.key - !b.key;
    return direction * (isNumeric ? a.key - b.key : collator.compare(a.key, b.key));
  });
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  body.replaceChildren(...rows.map((item) => item.row));
}

for (const header of document.querySelectorAll(".sortable th")) {
  header.addEventListener("click", () => sortBy(header));
}

// Hide the rows that do not contain the search text.
for (const search of document.querySelectorAll("input[data-filters]")) {
  search.addEventListener("input", () => {
    const wanted = search.value.trim().toLowerCase();
    for (const row of document.querySelectorAll(`#${search.dataset.filters} tbody tr`)) {
      row.hidden = !row.textContent.toLowerCase().includes(wanted);
    }
  });
}

// Following a link to a collapsed section expands it.
window.addEventListener("hashchange", () => {
  const fold = document.getElementById(location.hash.slice(1))?.querySelector("h2 + .fold:last-child");
  if (fold) fold.open = true;
});

// Expand the collapsed blocks that belong on paper, and collapse them again afterwards.
let openedForPrint = [];
window.addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll(".printed:not([open])")];
  for (const fold of openedForPrint) fold.open = true;
});
window.addEventListener("afterprint", () => {
  for (const fold of openedForPrint) fold.open = false;
});
