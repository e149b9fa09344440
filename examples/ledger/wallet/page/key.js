// The account's key. It is made once and kept by the browser, which lets no script read it.

const hex = bytes => Array.from(new Uint8Array(bytes), b => b.toString(16).padStart(2, "0")).join("");

async function loadPair() {
  if (!crypto.subtle) throw new Error("A browser signs only on a page from HTTPS or from this machine.");
  const fresh = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]);
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("wallet");
    opening.onerror = () => reject(opening.error);
    opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
    opening.onsuccess = () => {
      // One transaction, so that two new tabs end up with the same key.
      const transaction = opening.result.transaction("keys", "readwrite", {durability: "strict"});
      const keys = transaction.objectStore("keys"), stored = keys.get("account");
      stored.onsuccess = () => stored.result ?? keys.add(fresh, "account");
      transaction.oncomplete = () => resolve(stored.result ?? fresh);
      transaction.onabort = () => reject(transaction.error);
    };
  });
}

export async function loadKey(network) {
  const pair = await loadPair();
  const address = hex(await crypto.subtle.exportKey("raw", pair.publicKey));
  // sign is the twin of bank.Sign.
  async function sign(to, amount, nonce) {
    const fields = `${address} ${to} ${amount} ${nonce}`;
    const message = new TextEncoder().encode(`ledger transfer ${network} ${fields}`);
    return `${fields} ${hex(await crypto.subtle.sign("Ed25519", pair.privateKey, message))}`;
  }
  return {address, sign};
}
