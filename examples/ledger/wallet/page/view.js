// What the page shows. All of it is set as text, never as markup.

const listed = 50;

export const element = id => document.getElementById(id);
export const coins = amount => BigInt(amount).toLocaleString("en");

export function note(id, text, mood = "") {
  Object.assign(element(id), {textContent: text, hidden: !text, className: `note ${mood}`});
}

export function listTransfer(receipt, address) {
  const {attributes} = receipt.events.find(event => event.type === "transfer");
  const {from, to, amount} = Object.fromEntries(attributes.map(a => [a.key, a.value]));
  const [who, sign] =
    from === to ? ["To yourself", ""] :
    from === address ? [`To ${to.slice(0, 8)}…`, "−"] : [`From ${from.slice(0, 8)}…`, "+"];

  const row = element("transfer").content.cloneNode(true), list = element("transfers");
  Object.assign(row.querySelector(".who"), {textContent: who, title: from === address ? to : from});
  row.querySelector(".block").textContent = `block ${receipt.height}`;
  row.querySelector(".amount").textContent = sign + coins(amount);
  row.querySelector(".amount").classList.toggle("good", sign === "+");
  list.prepend(row);
  list.children[listed]?.remove();
}
