// Keeps the page fed from the peer's event stream, and says so when that stops.

import { parse } from "./dom.js";
import { showLost, showStatus } from "./status.js";
import { noteBlock, noteStatus } from "./transactions.js";
import { showValidators } from "./validators.js";

// The peer sends its status each second. A frozen peer or a cut cable gives no error.
const silenceMs = 5000;
const retryMs = 2000;

let stream, timer, lastHeard;

function after(ms, action) {
  clearTimeout(timer);
  timer = setTimeout(action, ms);
}

function disconnect() {
  clearTimeout(timer);
  stream?.close();
}

// EventSource would retry by itself, but not after a refusal or a proxy's error page.
function lose() {
  disconnect();
  showLost(lastHeard);
  after(retryMs, connect);
}

function connect() {
  disconnect();
  stream = new EventSource("events");
  stream.addEventListener("error", lose);
  stream.addEventListener("block", (event) => noteBlock(parse(event.data)));
  stream.addEventListener("status", (event) => {
    lastHeard = new Date();
    after(silenceMs, lose);
    const status = parse(event.data);
    showStatus(status);
    noteStatus(status);
    showValidators(status);
  });
  after(silenceMs, lose);
}

connect();
