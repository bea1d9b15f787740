/** Whether `parse` gives something for the input. It is for a parser that can refuse only by throwing. */
export function accepts<T>(parse: (input: T) => unknown, input: T): boolean {
  try {
    return Boolean(parse(input));
  } catch {
    return false;
  }
}
