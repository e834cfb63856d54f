const RENEW_EVERY_MS = 5000;
const TIMEOUT_MS = 15000;

// Renews the page in place, but not under someone who is selecting text or using the keyboard.
async function renew() {
  const main = document.querySelector("main");
  const isInUse = () => !getSelection().isCollapsed || main.contains(document.activeElement);
  if (!document.hidden) {
    try {
      // Without the credentials that the address may hold, which `fetch` refuses.
      const address = location.origin + location.pathname + location.search;
      const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      const fresh = page.querySelector("main").children;
      document.getElementById("paused").hidden = !isInUse();
      if (!isInUse()) main.replaceChildren(...fresh);
      document.getElementById("offline").hidden = true;
    } catch {
      document.getElementById("offline").hidden = false;
    }
  }
  setTimeout(renew, RENEW_EVERY_MS);
}
setTimeout(renew, RENEW_EVERY_MS);
