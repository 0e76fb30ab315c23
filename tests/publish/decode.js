// Decodes a JSON list of hex payloads from standard input, with the reference library.
const sparkplug = require("sparkplug-payload").get("spBv1.0");
const payloads = JSON.parse(require("fs").readFileSync(0, "utf8"));
const plain = (key, value) => (value && value.toNumber ? value.toNumber() : value);
console.log(JSON.stringify(payloads.map((hex) => sparkplug.decodePayload(Buffer.from(hex, "hex"))), plain));
