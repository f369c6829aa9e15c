// A long table can be sorted by any column, and filtered by words and by its verdict.
const FIRST_ROWS = 200;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// An entry such as "1,200", "0.83%" or "0.5 [0.4, 0.6]" counts as its first number.
function numberIn(text) {
  const found = /^(?:at most )?([-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)(?:%| |$)/.exec(text);
  return found ? Number(found[1].replaceAll(",", "")) : null;
}

// Numbers come before text, and a dash comes last in either direction.
function comparison(column, direction) {
  const texts = new Intl.Collator("en", { numeric: true });
  return (first, second) => {
    const a = first.texts[column], b = second.texts[column], x = numberIn(a), y = numberIn(b);
    if (a === "-" || b === "-") return (a === "-") - (b === "-");
    if (x === null && y === null) return direction * texts.compare(a, b);
    return x === null || y === null ? (x === null) - (y === null) : direction * (x - y);
  };
}

// A word such as "d=2", "d=1,2" or "limit>0.6" is about that column. Any other may stand anywhere.
function condition(word, headings) {
  const [, name, sign, value] = /^(.+?)([<>]=?|=)(.*)$/.exec(word) ?? [];
  const column = headings.indexOf(name);
  if (column < 0) return (row) => row.texts.some((text) => text.includes(word));
  const wanted = [value, ...value.split(",")], bound = Number(value || NaN);
  return (row) => {
    const text = row.texts[column], number = numberIn(text) ?? NaN;
    if (sign === "=") return wanted.some((one) => text === one || Number(text) === Number(one || NaN));
    return (sign[0] === "<" ? number < bound : number > bound) || (sign[1] === "=" && number === bound);
  };
}

for (const frame of document.querySelectorAll(".long")) {
  const heads = [...frame.querySelectorAll("th")], body = frame.querySelector("tbody");
  const lower = (cell) => cell.textContent.toLowerCase(), headings = heads.map(lower);
  const rows = [...body.rows].map((line) => ({ line, texts: [...line.cells].map(lower) }));
  const verdictAt = headings.indexOf("verdict");
  const verdicts = verdictAt < 0 ? [] : [...new Set(rows.map((row) => row.texts[verdictAt]))];

  const example = `${heads[0].textContent}=${rows[0].line.cells[0].textContent}`;
  const words = element("input", { type: "search", ariaLabel: "Filter", placeholder: `Filter, as in ${example}` });
  const choice = element("select", { ariaLabel: "Verdict", hidden: !verdicts.length },
    new Option("every verdict", ""), ...verdicts.sort().map((verdict) => new Option(verdict)));
  const status = element("span", { role: "status" }), more = element("button", {}, "Show all");
  let most = FIRST_ROWS;

  function refresh() {
    const typed = words.value.toLowerCase().replace(/\s*([<>=]+)\s*/g, "$1").split(/\s+/);
    const conditions = typed.map((word) => condition(word, headings));
    if (choice.value) conditions.push((row) => row.texts[verdictAt] === choice.value);
    const kept = rows.filter((row) => conditions.every((holds) => holds(row)));
    const shown = kept.slice(0, most), count = (some) => some.length.toLocaleString("en");
    body.replaceChildren(...shown.map((row) => row.line));
    more.hidden = shown.length === kept.length;
    status.textContent = `${count(kept)} of ${count(rows)} rows` +
      (more.hidden ? "" : `, of which the first ${count(shown)} are shown`);
  }

  heads.forEach((head, column) => {
    head.append(element("button", {}, ...head.childNodes));
    head.addEventListener("click", () => {
      const direction = head.ariaSort === "ascending" ? -1 : 1;
      for (const other of heads) other.ariaSort = null;
      head.ariaSort = direction > 0 ? "ascending" : "descending";
      rows.sort(comparison(column, direction));
      refresh();
    });
  });

  function showAll() {
    most = Infinity;
    refresh();
  }

  for (const control of [words, choice]) control.addEventListener("input", refresh);
  more.addEventListener("click", showAll);
  addEventListener("beforeprint", showAll);
  frame.before(element("div", { className: "controls on-screen" }, words, choice, status, more));
  refresh();
  frame.classList.add("ready");
}
