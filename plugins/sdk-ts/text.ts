// UTF-8, for which QuickJS has no classes. Its functions for URLs do the same work natively.

/** Why a message is rejected, or a function's statement fails. */
export class Reject extends Error {}

/** The most arguments that one call is given. */
const PIECE = 4096;
const BEYOND_ASCII = /[\x80-\uffff]/;

/** A character for each byte. */
export function characters(bytes: Uint8Array): string {
  let text = "";
  for (let start = 0; start < bytes.length; start += PIECE) {
    text += Reflect.apply(String.fromCharCode, null, bytes.subarray(start, start + PIECE));
  }
  return text;
}

export function decode(bytes: Uint8Array): string {
  const text = characters(bytes);
  try {
    return BEYOND_ASCII.test(text) ? decodeURIComponent(escape(text)) : text;
  } catch {
    throw new Reject("it is not UTF-8");
  }
}

export function encode(text: string): Uint8Array {
  if (!text.isWellFormed()) throw new Reject("a string has half of a surrogate pair");
  const spelled = BEYOND_ASCII.test(text) ? unescape(encodeURIComponent(text)) : text;
  const bytes = new Uint8Array(spelled.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = spelled.charCodeAt(index);
  return bytes;
}
