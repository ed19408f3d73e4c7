"use strict";
// The household's key, and the requests that it signs. The private half cannot be exported, even by this page.

const utf8 = (text) => new TextEncoder().encode(text);
const base64 = (buffer) => btoa(String.fromCharCode(...new Uint8Array(buffer)));
const finished = (request) => new Promise((resolve, reject) => {
  request.onsuccess = request.oncomplete = () => resolve(request.result);
  request.onerror = request.onabort = () => reject(request.error);
});

/** What this browser keeps for the ledger: `member`, the key of an invitation that is `joining`, and `receipts`. */
async function kept(name, value) {
  const opening = indexedDB.open(`wattledger ${DATA.origin}`);
  opening.onupgradeneeded = () => opening.result.createObjectStore("kept");
  const db = await finished(opening);
  try {
    if (value === undefined) return await finished(db.transaction("kept").objectStore("kept").get(name));
    const writing = db.transaction("kept", "readwrite", { durability: "strict" });
    writing.objectStore("kept").put(value, name);
    return await finished(writing);
  } finally {
    db.close();
  }
}

class Rejection extends Error {
  constructor({ reason, message }) {
    super(`${message[0].toUpperCase()}${message.slice(1)}.`);
    this.reason = reason;
  }
}

let member = null;  // { name, keys, key }
let clockOffsetMs = 0;  // a signed request must be within a minute of the server's time

async function send(target, options) {
  let response;
  try {
    response = await fetch(`.${target}`, options);
    if (response.headers.has("date")) clockOffsetMs = Date.parse(response.headers.get("date")) - Date.now();
    if (response.ok) return response;
    response = await response.json();
  } catch {
    throw new Error("The market cannot be reached just now. Your prices still hold. Please try again later.");
  }
  throw new Rejection(response);
}

const post = async (path, body) =>
  (await send(path, { method: "POST", body: JSON.stringify({ origin: DATA.origin, ...body }) })).json();
const market = async () => (await send("/market")).json();
const signature = async (lines) =>
  base64(await crypto.subtle.sign("Ed25519", member.keys.privateKey, utf8(lines.map((line) => `${line ?? ""}\n`).join(""))));

async function fetchOwn(path, query = {}) {
  const target = `${path}?${new URLSearchParams({ household: member.name, ...query })}`;
  const time = Math.round((Date.now() + clockOffsetMs) / 1000);
  const signed = await signature(["wattledger/request/v1", DATA.origin, time, "GET", target, DATA.emptyDigest]);
  return send(target, { headers: { Authorization: `Wattledger ${member.key}.${time}.${signed}` } });
}
const own = async (path, query) => (await fetchOwn(path, query)).json();

async function keepReceipt(what, { seq, receipt }) {
  await kept("receipts", [...(await kept("receipts") ?? []), { what, seq, receipt, name: member.name }]);
}

/** `fields` are in the order of the signed text. If a slot opens meanwhile, it is signed again. */
async function sendEvent(type, path, fields, what) {
  for (let tries = 1; ; tries++) {
    const slot = (await market()).slot ?? 0;
    const sig = await signature([`wattledger/${type}/v1`, DATA.origin, slot, member.name, ...Object.values(fields)]);
    try {
      return await keepReceipt(what, await post(path, { name: member.name, slot, ...fields, sig }));
    } catch (error) {
      if (error.reason !== "slot-closed" || tries === 5) throw error;
    }
  }
}

function invitedName(token) {
  try {
    const text = atob(token.split(".")[0].replaceAll("-", "+").replaceAll("_", "/"));
    return new TextDecoder().decode(Uint8Array.from(text, (letter) => letter.charCodeAt(0)));
  } catch {
    return "an unknown home";
  }
}

/** The key is stored before it is sent, so an answer that gets lost costs nobody the invitation. */
async function join(token) {
  let joining = await kept("joining");
  if (joining?.token !== token) {
    const keys = await crypto.subtle.generateKey("Ed25519", false, ["sign", "verify"]).catch(() => {
      throw new Error("This browser is too old to make your key. Update it, and open the link again.");
    });
    joining = { token, keys, key: base64(await crypto.subtle.exportKey("raw", keys.publicKey)), name: invitedName(token) };
    await kept("joining", joining);
  }
  const answer = await post("/acceptances", { token, key: joining.key });
  await kept("member", member = joining);
  await keepReceipt("You joined", answer);
  navigator.storage?.persist?.();
}
