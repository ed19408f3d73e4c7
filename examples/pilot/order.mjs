// Signs an order, sends it and checks the operator's receipt, with nothing but Node.js 18 or later.
// It follows docs/contributing/reference/ledger-format.md and docs/pilots/reference/http-api.md. Prices are in millionths of the currency per kWh.
//
//   node order.mjs URL NAME KEY.pem trust.toml buy|sell WH PRICE MAX_CHARGE > receipt.txt

import { createPrivateKey, createPublicKey, sign, verify } from "node:crypto";
import { readFileSync } from "node:fs";

function fail(message) {
  console.error(message);
  process.exit(1);
}

async function call(url, options) {
  const response = await fetch(url, options).catch((error) => fail(`no answer from ${url}: ${error.cause ?? error}`));
  const answer = await response.json();
  return response.ok ? answer : fail(`refused (${answer.reason}): ${answer.message}`);
}

/** The text of a signed note, if the verifier key NAME+ID+KEY has signed it. */
function openNote(note, verifierKey) {
  const [, name, id, material] = verifierKey.match(/^([^+]+)\+([0-9a-f]{8})\+(.+)$/);
  const x = Buffer.from(material, "base64").subarray(1).toString("base64url");
  const key = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" });
  const gap = note.lastIndexOf("\n\n");
  const text = note.slice(0, gap + 1);
  const isSigned = note.slice(gap + 2).split("\n").some((line) => {
    const [, signer, data = ""] = line.split(" ");
    const bytes = Buffer.from(data, "base64");
    return signer === name && bytes.toString("hex", 0, 4) === id && verify(null, Buffer.from(text), key, bytes.subarray(4));
  });
  return isSigned ? text : fail("the operator has not signed the receipt");
}

if (process.argv.length !== 10) fail("usage: node order.mjs URL NAME KEY.pem trust.toml buy|sell WH PRICE MAX_CHARGE");
const [url, trader, keyFile, trustFile, side, ...numbers] = process.argv.slice(2);
const [wh, price, max_charge] = numbers.map(Number);
const trust = readFileSync(trustFile, "utf8");
const [origin, operator] = ["origin", "operator"].map((key) => JSON.parse(trust.match(`(?:^|\n)${key} = (".*")`)[1]));
const key = createPrivateKey({ key: readFileSync(keyFile), passphrase: process.env.WATTLEDGER_PASSPHRASE });

const { slot } = await call(`${url}/market`);
const id = Date.now() * 1000; // ids must rise within a slot
const endPrice = ""; // one price, not a curve
const lines = ["wattledger/order/v1", origin, slot, trader, id, side, wh, price, max_charge, endPrice];
const sig = sign(null, Buffer.from(lines.map((line) => `${line}\n`).join("")), key).toString("base64");
const order = { slot, trader, id, side, wh, price, max_charge, sig };

const { seq, receipt } = await call(`${url}/orders`, {
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify({ origin, ...order }),
});

const [kind, ledger, position, body] = openNote(receipt, operator).split("\n");
const event = JSON.parse(body);
const isOurs = kind === "wattledger/receipt/v1" && ledger === `origin ${origin}` && position === String(seq) &&
  event.type === "order" && !("end_price" in event) && Object.entries(order).every(([name, value]) => event[name] === value);
if (!isOurs) fail("the receipt is for something else than was sent");
console.error(`Taken as event ${seq}.`);
process.stdout.write(receipt);
