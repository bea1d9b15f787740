// The names of fields whose values stay out of telemetry.

/** These count at the end of any name, as in PGPASSWORD. */
const SECRET = /(password|passwd|secret|token|authorization|cookies?|apikey|privatekey)$/;
/** These count only as whole words: `homeZip` is private, and `gzip` is not. */
const names = new Set<string>();
const MAX_REMEMBERED = 2000;
const remembered = new Map<string, boolean>();

/** `iban` also covers `payerIban`, `payer.iban`, `IBAN_2` and `ibans`. */
export function addPrivateNames(more: readonly string[]): void {
  for (const name of more) names.add(wordsOf(name).join(''));
  remembered.clear();
}

export function isPrivate(wholeName: string): boolean {
  const name = wholeName.slice(-100);
  let answer = remembered.get(name);
  if (answer === undefined) {
    const endings = wordsOf(name).map((_, at, words) => words.slice(at).join(''));
    const [whole = ''] = endings;
    // Only the bare word is a postal address: `server.address` is not.
    answer = whole === 'address' || SECRET.test(whole) || endings.some(isDeclared);
    if (remembered.size >= MAX_REMEMBERED) remembered.clear();
    remembered.set(name, answer);
  }
  return answer;
}

function isDeclared(name: string): boolean {
  return names.has(name) || names.has(name.replace(/s$/, ''));
}

function wordsOf(name: string): string[] {
  return (name.match(/\p{Lu}+s?(?!\p{Ll})|\p{Lu}?\p{Ll}+|\p{Lo}+/gu) ?? []).map((word) => word.toLowerCase());
}

// What is personal in any domain.
addPrivateNames(['email', 'emailAddress', 'phone', 'phoneNumber', 'receiver', 'recipient', 'note']);
addPrivateNames(['street', 'streetAddress', 'zip', 'zipCode', 'postcode', 'postalCode']);
