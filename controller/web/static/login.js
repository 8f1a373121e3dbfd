import { api, sentenceOf } from "./api.js";
import { byId, show } from "./dom.js";

document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await api("api/login", { method: "POST", body: { password: byId("password").value } });
    location.reload();
  } catch (error) {
    show(byId("message"), sentenceOf(error));
    byId("password").select();
  }
});
