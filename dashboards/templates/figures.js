// Each mark describes itself in aria-label, in parts such as "d=1 · simulated · regret: 12".
const PARTS = " · ", LEGEND = "legend" + PARTS;
const tooltip = document.body.appendChild(document.createElement("div"));
tooltip.id = "tooltip";
tooltip.role = "tooltip";
tooltip.hidden = true;

for (const figure of document.querySelectorAll("figure")) {
  const described = [...figure.querySelectorAll(".role-mark > [aria-label]")];
  const isLegend = (mark) => mark.ariaLabel.startsWith(LEGEND);
  const entries = described.filter(isLegend), marks = described.filter((mark) => !isLegend(mark));
  const nameOf = (entry) => entry.ariaLabel.slice(LEGEND.length);
  const off = new Set();

  function toggle(name) {
    if (!off.delete(name)) off.add(name);
    for (const mark of marks) {
      const parts = PARTS + mark.ariaLabel + PARTS;
      mark.style.display = [...off].some((one) => parts.includes(PARTS + one + PARTS)) ? "none" : "";
    }
    for (const entry of entries) entry.ariaChecked = !off.has(nameOf(entry));
  }

  for (const entry of entries) {
    entry.classList.add("switch");
    entry.addEventListener("click", () => toggle(nameOf(entry)));
    if (entry.tagName !== "text") continue;
    Object.assign(entry, { role: "checkbox", tabIndex: 0, ariaChecked: true });
    entry.addEventListener("keydown", (event) => {
      if (event.key !== " ") return;
      event.preventDefault();
      toggle(nameOf(entry));
    });
  }

  // Markers are small, so the nearest within reach counts, and otherwise the line under the pointer.
  const markers = marks.filter((mark) => mark.parentNode.matches(".mark-symbol, .mark-rect"));
  figure.addEventListener("pointermove", (event) => {
    let found = marks.includes(event.target) ? event.target : null, reach = 12;
    for (const marker of markers) {
      const box = marker.getBoundingClientRect();
      const distance = Math.hypot(
        box.x + box.width / 2 - event.clientX, box.y + box.height / 2 - event.clientY);
      if (box.width && distance < reach) [found, reach] = [marker, distance];
    }
    tooltip.hidden = !found;
    if (!found) return;
    tooltip.textContent = found.ariaLabel.replaceAll(PARTS, "\n");
    tooltip.style.left = Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20) + "px";
    tooltip.style.top = Math.min(event.clientY + 14, innerHeight - tooltip.offsetHeight) + "px";
  });
  figure.addEventListener("pointerleave", () => { tooltip.hidden = true; });
}
