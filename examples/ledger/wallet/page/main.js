import {loadKey} from "./key.js";
import {Peer} from "./peer.js";
import {coins, element, listTransfer, note} from "./view.js";

// pastBlocks is how far back the list of transfers begins.
const pastBlocks = 10_000;
const codeNonceUsed = 4;

let key, peer;
// nonce is kept until it is known to be used, so that of two tries only one can be paid.
let nonce;
let stale = false, refreshing = false;

const complain = error => note("trouble", error.message, "bad");

// refresh has one query under way, however many receipts come.
async function refresh() {
  stale = true;
  if (refreshing) return;
  refreshing = true;
  while (stale) {
    stale = false;
    await peer.account(key.address).then(account => element("balance").textContent = coins(account.balance)).catch(complain);
  }
  refreshing = false;
}

function readForm() {
  const to = element("to").value.trim().toLowerCase(), amount = element("amount").value.trim();
  if (!/^[0-9a-f]{64}$/.test(to)) throw new Error(`An address is 64 hexadecimal digits, not “${to}”.`);
  if (!/^0*[1-9][0-9]*$/.test(amount)) throw new Error(`An amount is a whole number from 1, not “${amount}”.`);
  return {to, amount: BigInt(amount)};
}

async function send() {
  const {to, amount} = readForm();
  note("receipt", "Waiting for a block…");
  nonce ??= (await peer.account(key.address)).nonce;
  const receipt = await peer.submit(await key.sign(to, amount, nonce));
  if (receipt.code === undefined) throw new Error("No block has the transfer yet. Sending it again cannot pay twice.");
  if (receipt.code === 0 || receipt.code === codeNonceUsed) nonce = undefined;
  if (receipt.code === codeNonceUsed) throw new Error("An earlier transfer has taken this one’s turn. Look at the list before you send again.");
  if (receipt.code !== 0) throw new Error(`The transfer failed: ${receipt.log}.`);
  note("receipt", `Sent ${coins(amount)} in block ${receipt.height}.\nTransaction ${receipt.tx}`, "good");
  element("send").reset();
}

async function start() {
  const {api, network} = await (await fetch("settings.json")).json();
  key = await loadKey(network);
  peer = new Peer(api);
  element("address").textContent = key.address;
  element("send").onsubmit = async event => {
    event.preventDefault();
    element("submit").disabled = true;
    await send().catch(error => note("receipt", error.message, "bad"));
    element("submit").disabled = false;
  };
  element("submit").disabled = false;

  const {height} = await peer.account(key.address);
  const stream = peer.follow(key.address, Math.max(1, height - pastBlocks), receipt => {
    listTransfer(receipt, key.address);
    refresh();
  });
  stream.onopen = () => {
    note("trouble", "");
    refresh();
  };
  stream.onerror = () => note("trouble", stream.readyState === EventSource.CLOSED ?
    "The peer has refused to send transfers. Reload the page." : "The peer is out of reach. Trying again…", "bad");
}

start().catch(complain);
