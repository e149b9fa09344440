"use strict";

const verdict = document.getElementById("verdict");
const events = new EventSource("events");
events.addEventListener("status", (event) => {
  const status = JSON.parse(event.data);
  verdict.textContent = status.ready ? "Ready" : "Not ready: " + status.reason;
  document.getElementById("status").textContent = JSON.stringify(status, null, 2);
});
events.onerror = () => { verdict.textContent = "The peer does not answer"; };
