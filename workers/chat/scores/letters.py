"""Reading the letter that an answer to a multiple-choice question chooses."""

import re

from .texts import last_box

MARKUP = re.compile(r"[*_`$\"“”]|\\(?:text\w*|math\w+)|\\[()\[\]]|[{}]")
# "A" and "I" are words too, so a word may follow them only if it could not follow an article or a pronoun.
AS_A_LETTER = r"(?:[B-HJ-Z]|[AI](?! +(?!(?:is|or|and|because|since|as|which|seems)\b)[a-zA-Z\d]))(?![\w'\u2019]|[.-]\w)"
LETTER = rf"(?<![\w'\u2019])(?:[(\[']([A-Za-z])[)\]']|({AS_A_LETTER})|([a-z])(?=[.):]?[ \t]*(?:\n|$)|\) ))"
ALONE = r"(?! ?(?:,|/|or|and|&) ?\(?[A-Z]\b(?! [a-z]))"
NAMED = r"(?i:(?:option|choice|letter) )?"
VERB = r"(?i: (?:is|would be|should be|must be)(?: (?:therefore|thus|then|clearly|probably|likely))?)"
STATED = re.compile(
    r"(?i:\b(?:answer|(?:correct|right|best) (?:option|choice|letter|one))\b(?: (?:to|for) [^.:\n]{1,40}?)?)"
    rf"(?:{VERB} (A)(?= (?!or |and )[a-z])|(?:{VERB}[\s:=>-]*|[ \t]*[:=>\n-][\s:=>-]*){NAMED}{LETTER}{ALONE})"
)
PREFERRED = re.compile(
    rf"(?i:(?<!not )(?<!n't )(?<!might )\b(?:choose|pick|select|go with) ){NAMED}{LETTER}{ALONE}"
    rf"|(?<!or )(?<!nor )(?<!and ){LETTER} is (?i:the )?(?i:correct|right|best|answer)\b"
)
NOT_WRONG = r"(?! is(?: not|n't| wrong| incorrect| too))"
LINE = re.compile(
    rf"^[ \t#>-]*{NAMED}{LETTER}(?:(?<=[)\]])|[.):]| ?[-\u2013\u2014] |[ \t]*$){ALONE}{NOT_WRONG}", re.MULTILINE
)
ANYWHERE = re.compile(rf"(?<![Nn]ot )(?<!n't )(?<![\w'\u2019.°-])(?=\(|[A-Z]){LETTER}{NOT_WRONG}")


def _letters(pattern: re.Pattern[str], text: str) -> list[str]:
    return ["".join(filter(None, match.groups())).upper() for match in pattern.finditer(text)]


def chosen_letter(answer: str) -> str | None:
    """Take a box, the last stated answer, a letter that opens the answer, or the last one that it prefers.

    Failing those, take a letter that begins a line or stands anywhere, if there is no other like it.
    """
    if (box := last_box(answer)) is not None and (letter := chosen_letter(box)):
        return letter
    text = MARKUP.sub("", answer).strip()
    if stated := _letters(STATED, text):
        return stated[-1]
    if lone := expected_letter(text.rpartition("\n")[2]) or expected_letter(text.partition("\n")[0]):
        return lone
    lines = set(_letters(LINE, text))
    if not (len(lines) == 1 and LINE.match(text)) and (preferred := _letters(PREFERRED, text)):
        return preferred[-1]
    found = lines or set(_letters(ANYWHERE, text))
    return found.pop() if len(found) == 1 else None


def expected_letter(text: str) -> str | None:
    """Read a letter that stands alone, as `B`, `b.` and `(B)` do."""
    match = re.fullmatch(r"[(\[]?([A-Za-z])[)\]]?\.?", text.strip())
    return match[1].upper() if match else None
