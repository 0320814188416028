// Keeps a page fresh and sends its forms in place. Every page also works without it.

const PERIOD_MS = 2000;
const PATIENCE_MS = 20000;
const OFFLINE = document.body.dataset.offline;

const main = () => document.querySelector("main");
const parse = (html) => new DOMParser().parseFromString(html, "text/html");
// Rises with each form that is sent, so that a refresh from before it is dropped.
let epoch = 0;
let toastTimer;

function toast(text, lasting = false) {
  const element = document.getElementById("toast");
  if (element.textContent !== text) element.textContent = text;
  clearTimeout(toastTimer);
  if (!lasting) toastTimer = setTimeout(() => (element.textContent = ""), 4000);
}

// Changes only what differs, so that focus, typed text and scroll positions stay.
function patch(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.hasAttribute("data-keep") && fresh.hasAttribute("data-keep")) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  // A form is known by its action: a button never comes to mean another row under the user's finger.
  const key = (node) =>
    `${node.nodeName} ${node.getAttribute?.("id") ?? node.getAttribute?.("action") ?? node.getAttribute?.("aria-label")}`;
  const spare = new Map();
  for (const node of old.childNodes) spare.set(key(node), [...(spare.get(key(node)) ?? []), node]);
  const pairs = [...fresh.childNodes].map((node) => [spare.get(key(node))?.shift(), node]);
  for (const node of [...spare.values()].flat()) node.remove();
  pairs.forEach(([kept, node], index) => {
    const child = kept ?? node;
    if (old.childNodes[index] !== child) old.insertBefore(child, old.childNodes[index] ?? null);
    if (kept) patch(kept, node);
  });
}

// Gives whether the answer was this same page.
function show(response, page) {
  if (response.url !== location.href.split("#")[0]) {
    location.assign(response.url);
    return false;
  }
  patch(main(), page.querySelector("main"));
  document.title = page.title;
  return true;
}

async function refresh() {
  const began = epoch;
  if (!document.hidden && main()?.hasAttribute("data-live")) {
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (!response.ok) throw new Error(response.statusText);
      const page = parse(await response.text());
      if (began === epoch) show(response, page);
      if (document.getElementById("toast").textContent === OFFLINE) toast("");
    } catch {
      toast(OFFLINE, true);
    }
  }
  setTimeout(refresh, PERIOD_MS);
}

function complain(form, problem) {
  const control = form.elements[problem?.dataset.field];
  const label = control?.labels?.[0]?.querySelector("span")?.textContent;
  const text = label && problem.dataset.complaint
    ? `${label}: ${problem.dataset.complaint}.`
    : (problem?.textContent ?? document.body.dataset.noAnswer);
  const place = form.querySelector(".problem");
  if (place) place.textContent = text;
  else toast(text);
  control?.focus?.();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  event.preventDefault();
  if (form.ariaBusy === "true" || (form.dataset.confirm && !confirm(form.dataset.confirm))) return;
  const { done } = form.dataset;
  const body = new URLSearchParams(new FormData(form, event.submitter));
  form.ariaBusy = "true";
  epoch += 1;
  try {
    const response = await fetch(form.getAttribute("action"), { method: "POST", body });
    const page = parse(await response.text());
    epoch += 1;
    if (!response.ok) return complain(form, page.getElementById("problem"));
    form.reset();
    form.querySelector(".problem")?.replaceChildren();
    if (show(response, page) && done) toast(done);
  } catch {
    complain(form, null);
  } finally {
    form.ariaBusy = null;
  }
});

document.addEventListener("click", (event) => event.target.closest("[data-print]") && print());
setTimeout(refresh, PERIOD_MS);
