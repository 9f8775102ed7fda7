// Starts and cancels runs, and keeps their table fresh. The token is never stored.

async function refresh() {
  const page = new DOMParser().parseFromString(await (await fetch("runs")).text(), "text/html");
  document.getElementById("runs").replaceWith(page.getElementById("runs"));
}

async function change(method, path, body) {
  const answer = document.getElementById("answer");
  try {
    const headers = { Authorization: `Bearer ${document.getElementById("token").value.trim()}` };
    const reply = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
    answer.textContent = reply.ok ? "" : `Refused: ${(await reply.json()).detail}`;
    await refresh();
  } catch (error) {
    answer.textContent = `The daemon did not answer: ${error.message}`;
  }
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const filled = [...event.target.elements].filter((field) => field.name && field.value.trim());
  const values = filled.map(({ name, value, dataset }) => [name, "list" in dataset ? value.match(/[^\s,]+/g) : value]);
  change("POST", "api/v1/runs", { kind: event.target.dataset.kind, ...Object.fromEntries(values) });
});

document.addEventListener("click", ({ target }) => {
  if (target.dataset.cancel) change("DELETE", `api/v1/runs/${target.dataset.cancel}`);
});

// A dropped link is no news: the next turn tries again.
setInterval(() => document.querySelector("progress") && refresh().catch(() => {}), 3000);
