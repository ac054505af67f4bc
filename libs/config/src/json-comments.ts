// An unclosed string or comment is matched to its end, so that no text is searched twice.
const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"?|\/\/.*|\/\*[^]*?(?:\*\/|$)/g;

function isJson(text: string): boolean {
  try {
    // A line that is commented out may leave a comma last, which YAML allows.
    JSON.parse(text.replace(/,(?=\s*[\]}])/g, ''));
    return true;
  } catch {
    return false;
  }
}

/** Blanks the comments of a JSON file, which YAML would read as values. Lines keep their numbers. Other text stays. */
export function withoutJsonComments(text: string): string {
  const blanked = text.replace(STRING_OR_COMMENT, (found) => {
    const isComment = found.startsWith('//') || (found.startsWith('/*') && found.endsWith('*/'));
    return isComment ? found.replace(/[^\n]/g, ' ') : found;
  });
  return blanked !== text && isJson(blanked) ? blanked : text;
}
