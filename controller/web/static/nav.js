// The links at the top of each of the operator's pages.

import { api } from "./api.js";
import { byId, el, show } from "./dom.js";

const PAGES = { "./": "Garage", drivers: "Drivers", statements: "Statements", history: "History", qr: "QR codes", docs: "API" };

const here = location.pathname.split("/").at(-1) || "./";
show(byId("pages"),
  Object.entries(PAGES).map(([href, name]) => el("a", { href, id: href === "qr" && "qr-link", "aria-current": href === here && "page" }, name)),
  el("button", { id: "sign-out", class: "link", hidden: "" }, "Sign out"));

byId("sign-out").addEventListener("click", () => api("api/logout", { method: "POST" }).finally(() => location.reload()));
api("api/site").then((site) => (byId("sign-out").hidden = !site.has_password), () => {});
