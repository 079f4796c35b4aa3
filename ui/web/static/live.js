// The new pictures load before anything is replaced, so the page never flickers.
async function refresh() {
  try {
    const response = await fetch("/live?part");
    if (!response.ok) throw new Error(response.statusText);
    const fresh = document.createElement("div");
    fresh.innerHTML = await response.text();
    await Promise.allSettled([...fresh.querySelectorAll("img")].map((image) => image.decode()));
    document.getElementById("live").replaceChildren(fresh);
    document.getElementById("lost").hidden = true;
  } catch {
    document.getElementById("lost").hidden = false;
  }
  setTimeout(refresh, document.hidden ? 10000 : 2000);
}
setTimeout(refresh, 1000);
