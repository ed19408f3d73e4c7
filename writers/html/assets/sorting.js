"use strict";
// A click or Enter on a column's heading sorts its table.

const natural = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const numeric = heading.classList.contains("num");
  const keyed = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, key: numeric ? parseFloat(text.replaceAll(",", "").replace("−", "-")) : text };
  });
  keyed.sort((a, b) => numeric
    ? isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0
    : sign * natural.compare(a.key, b.key));
  for (const { row } of keyed) body.append(row);
}

for (const heading of document.querySelectorAll("table.sortable thead th")) {
  const button = html("button", { type: "button" }, [...heading.childNodes]);
  button.addEventListener("click", () => sortBy(heading));
  heading.append(button);
}
