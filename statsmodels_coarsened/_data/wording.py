"""What the words of a label say: that it is no answer, or where it stands on its scale."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from .._types import Label
from .numerals import with_odd_negatives
from .variables import parse_number

# As `plain_words` leaves them: English, German, French, Spanish, Italian, Portuguese, Dutch,
# the Nordic languages, Polish, Czech, Hungarian, Greek and Russian.
_NON_ANSWERS = """
dk|dna|na|n a|nap|iap|nan|null|ref|dkna|dk na|dk ref|nr|missing( value| data)?|system missing
(i )?(really )?(dont|do not|doesnt|does not|did not|didnt) (know|remember|recall|apply)( .*)?
(i )?(cant|cannot|can not) (say|choose|remember|tell|answer)|(im |i am )?(not sure|unsure)
(i |id |i would )?(prefers?|rather|choose) (not |to not )(to )?(say|answer|respond|disclose|state)
(i )?(declined?|refused?) to (say|answer|respond|disclose|state)
refused?|refusal|declined|no (answer|response|reply|opinion|data|post election.*|post interview)
not (applicable|asked|answered|ascertained|available|stated|reported|in universe|codable)( .*)?
inapplicable.*|inap|unknown|skipped( on web)?|(legitimate|valid) skip|niu|uncodeable|nonresponse
(interview )?break ?off.*|item nonresponse|proxy( respondent)?
(ich )?weiss (ich |es )?nicht|keine (angabe|angaben|antwort|meinung)|k a|ka|w n|(angabe )?verweigert
nicht (zutreffend|erhoben|gefragt|valide)|kann ich nicht (sagen|beurteilen)|unbekannt|tnz.*
(je )?ne (sait|sais|se prononce) pas|nsp|nspp|refus|(sans|pas de|non) (reponse|opinion|objet)
non (concerne|applicable)|(je )?(prefere|ne souhaite|ne veut) (ne )?pas repondre
no (lo )?(sabe|se|contesta|responde|aplica|procede|aplicable)|ns|ns nc|ns nr|sin respuesta
no sabe no (contesta|responde)|prefiero no (responder|contestar|decir|decirlo)
non (lo )?(so|sa|risponde|applicabile|pertinente|indica)|rifiuto|rifiuta|nessuna risposta
preferisco non rispondere|nao (sabe|sei|responde|respondeu|se aplica|aplicavel)|recusa
(ik )?weet (ik |het )?niet|geen (antwoord|mening)|wil (ik )?niet zeggen|weigert|weigering
niet van toepassing|nvt|n v t|vet (ej|inte|ikke)|ved ikke|vill (ej|inte) svara|ubesvart|uoplyst
en (osaa sanoa|tieda)|ei osaa sanoa|eos|nie wiem|trudno powiedziec|odmowa( odpowiedzi)?
nie dotyczy|brak (danych|odpowiedzi)|nevim?|bez odpovedi|nem (tudom|tudja|valaszol)
δεν (ξερω|γνωριζω|απαντω)|δξ|δα|не знаю|затрудняюсь ответить|отказ( от ответа)?|нет ответа
"""
_NON_ANSWER = re.compile("|".join(_NON_ANSWERS.strip().splitlines()))
_NO_AND_YES = [("no", "yes"), ("n", "y"), ("false", "true"), ("nein", "ja"), ("non", "oui")]
_NO_AND_YES += [("no", "si"), ("nao", "sim"), ("nee", "ja"), ("nej", "ja"), ("nie", "tak")]

_CODE = r"([-+]?\d+)"
_CODED = re.compile(
    rf"[(\[]{_CODE}[)\]].*"  # (1) Agree
    rf"|{_CODE} *[-–—.:=)_] *[^\d\s].*"  # 1 - Agree
    rf"|{_CODE} *\(.*\)"  # 1 (Agree)
    rf"|.*?\D *[(\[]{_CODE}[)\]]"  # Agree (1)
    rf"|{_CODE} *(?:[-–] *\d+|\+)"  # 18-24 and 65+
)
_COUNTED = re.compile(rf"{_CODE} +\D.*|\D+ {_CODE}")  # "1 Agree", but also "3 months"


def plain_words(text: str) -> str:
    """Return text in lower case, without accents, apostrophes, digits and punctuation."""
    text = re.sub(r"['’‘`´ʼ]", "", text.replace("â€™", ""))
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W\d_]+", bare))


def is_non_answer(label: Label) -> bool:
    """Return whether a label says that no answer was given."""
    if not isinstance(label, str) or len(label) > 120:
        return False
    if re.fullmatch(r" *\.[a-z]? *", label):  # Stata's missing values
        return True
    label = re.sub(r"^\.[a-z]\b|\b[nN] */ *[aA]\b", lambda m: "" if "." in m[0] else "na", label)
    # A remark in brackets may be the label, or only tell the interviewer not to read it out.
    for text in (label, re.sub(r"[(\[{].*?[)\]}]", "", label)):
        parts = re.split(r"[/,;|]| - | or | oder | ou ", text.casefold())
        words = [word for word in map(plain_words, parts) if word]
        # "Neutral / no opinion" is a place on the scale, and so is "Neither / don't know".
        is_middle = any(re.match("neutral|neither|weder", word) for word in words)
        if not is_middle and any(map(_NON_ANSWER.fullmatch, words)):
            return True
    return False


def non_answers(texts: Sequence[Label]) -> list[Label]:
    """Return the labels of a column that say no answer, judged beside the others."""
    lengths = {len(text) if isinstance(text, str) else 0 for text in texts}
    if lengths in ({2}, {3}) and len(texts) > 2:  # DK is Denmark among NO and SE
        return []
    if not (found := [text for text in texts if is_non_answer(text)]):
        return []
    middle = texts[len(texts) // 2] if len(texts) % 2 and len(texts) > 1 else None
    is_neutral = plain_words(str(middle)) in ("not sure", "unsure", "no opinion")
    return [text for text in found if not (is_neutral and text == middle)]


def _carried_number(label: Label, pattern: re.Pattern[str]) -> float | None:
    """Return the number that a label is, or holds in one of the pattern's places."""
    number = parse_number(label)
    if number is None and isinstance(label, str):
        found = pattern.fullmatch(label.strip().replace("−", "-"))
        return None if found is None else int(found[found.lastindex or 0])
    return number


def own_order(texts: Sequence[Label]) -> list[float] | None:
    """Return each label's place, if the labels themselves tell their order."""
    words = [plain_words(str(text)) for text in texts]
    places: list[Any] = with_odd_negatives(texts) or [
        _carried_number(text, _CODED) for text in texts
    ]
    if None in places:
        for pair in _NO_AND_YES:
            if set(words) <= set(pair) and len(set(words)) == len(words):
                return [pair.index(word) for word in words]
        places = [_carried_number(t, _COUNTED) if p is None else p for t, p in zip(texts, places)]
        # "2 days" and "1 week" are amounts, so a bare number counts only in an unbroken run.
        answers = [place for place, text in zip(places, texts) if not is_non_answer(text)]
        if None in places or not answers or max(answers) - min(answers) != len(answers) - 1:
            return None
        if sum(bool(re.search(r"\b(min|hour|day|week|month|year)", w)) for w in set(words)) > 1:
            return None
    return places if len(set(places)) == len(places) else None


def is_sorted_as_text(texts: Sequence[Label]) -> bool:
    """Return whether labels with numbers in them were sorted by letter, as "1" < "10" < "2"."""
    places = own_order(texts) if all(isinstance(text, str) for text in texts) else None
    if places is None or sorted(map(str, texts)) != list(texts):
        return False
    return places not in (sorted(places), sorted(places)[::-1])
