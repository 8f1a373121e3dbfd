"""The words of a header, and what they say in the main European languages."""

import re
import unicodedata
from functools import lru_cache

from controller.inputs.hints import Edge

Terms = frozenset[str]


def terms(text: str) -> Terms:
    return frozenset(text.split())


HOUR = terms("hour hours hr he stunde heure hora ora uur timme tunti godzina hodina")
PERIOD = terms("period periode periodo interval intervall intervalo quarter kwartier mtu isp sp")
DATE = terms("date day datum tag dato dag jour fecha dia data giorno paiva pvm")
TIME = HOUR | PERIOD | DATE
TIME |= terms("""time created timestamp datetime stamp ts unix epoch zeit uhrzeit zeitpunkt
    zeitstempel zeitraum tid tidspunkt tidpunkt tijd tijdstip horodate horodatage aika klo czas
    cas utc""")
DURATION = terms("duration dauer duree duracion durata duracao duur varighet varighed kesto")
CHANGE = terms("changed updated change geandert gewijzigd modifie")
IDENTIFIER = terms("""id uid number nr no nummer numero code ean nmi mpan mprn prm pod cups serial
    account meter contador zahlpunkt zaehlpunkt zahlernummer register channel sequence""")

_EDGES = {
    Edge.START: terms("""start starts started starting begin beginning beginn anfang debut
        demarrage inicio inizio aanvang alku alkaa poczatek zacatek arrival arrived arrivee
        ankunft connected plugin"""),
    Edge.END: terms("""end ends ended ending stop stopped finish finished ende fin fine fim eind
        einde slut slutt loppu paattyy koniec konec departure departed depart abfahrt he
        disconnected unplugged plugout"""),
}
# These say something only as the first or last word: 'Data do' is an end, 'Data do consumo' not.
_PREPOSITIONS = {
    Edge.START: terms("from since von ab van vanaf fra fran desde od"),
    Edge.END: terms("to until till bis tot til hasta ate do"),
}
_EDGE_WORDS = frozenset().union(*_EDGES.values(), *_PREPOSITIONS.values())
# Unlike 'end' in 'weekend', these keep their meaning inside any longer word.
_CLEAR_EDGES = terms("start stop beginn ending")
_SHORTEST_STEM = 5
_LONGEST_COMPOUND = 40
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"(?:[kK]W(?:[hH]r?)?|MW[hH]r?|(?<![A-Z])(?:MW|Wh)|[kK]VA[rR]?h?)(?![a-z])")
_CASE_CHANGE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Split at punctuation and changes of case; in lower case and without accents."""
    spaced = _CASE_CHANGE.sub(" ", _UNIT.sub(lambda unit: f" {unit[0].lower()} ", text))
    letters = unicodedata.normalize("NFKD", spaced.casefold().translate(_LETTERS))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", plain))


def name_key(text: str) -> str:
    return "".join(words(text))


def unbracketed(text: str) -> str:
    return _BRACKETED.sub(" ", unicodedata.normalize("NFKC", text))


def says(text: str, wanted: Terms) -> bool:
    """Whether a word is one of the terms. A long term may begin or end a compound word."""
    return any(_is_one_of(word, wanted) for word in (*words(text), *_split_compounds(text)))


@lru_cache(maxsize=4096)
def _is_one_of(word: str, wanted: Terms) -> bool:
    stems = tuple(term for term in wanted if len(term) >= _SHORTEST_STEM)
    return word in wanted or word.startswith(stems) or word.endswith(stems)


def names_time(header: str) -> bool:
    found = _split_compounds(header)
    return bool(found) and (not TIME.isdisjoint(found) or _EDGE_WORDS.issuperset(found))


@lru_cache(maxsize=4096)
def edge(header: str) -> Edge | None:
    """Whether a header names the start or the end of something. None for both or neither."""
    found = _split_compounds(header)
    bare = [word for word in _split_compounds(unbracketed(header)) if word not in ("utc", "local")]
    outer = {*found[:1], *found[-1:], *bare[:1], *bare[-1:]}
    said = [side for side in Edge if _EDGES[side] & {*found} or _PREPOSITIONS[side] & outer]
    return said[0] if len(said) == 1 else None


@lru_cache(maxsize=4096)
def _split_compounds(header: str) -> tuple[str, ...]:
    """'Enduhrzeit' and 'HOURENDING' become two words each; 'Kalender' stays one."""
    return tuple(part for word in words(header) for part in _split_word(word))


def _split_word(word: str) -> list[str]:
    for cut in range(2, len(word) - 1 if len(word) <= _LONGEST_COMPOUND else 0):
        if _is_compound(word[:cut], word[cut:]):
            return [*_split_word(word[:cut]), *_split_word(word[cut:])]
    return [word]


def _is_compound(head: str, tail: str) -> bool:
    if (head in _CLEAR_EDGES or tail in _CLEAR_EDGES) and min(len(head), len(tail)) >= 4:
        return True
    if head in _EDGE_WORDS:
        return tail in TIME
    if tail in _EDGE_WORDS:
        return head in TIME or head in ("valid", "delivery", "lade", "liefer", "mess")
    return len(tail) >= 4 and tail in TIME and len(head) >= 4
