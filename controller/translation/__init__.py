"""What drivers read, in their language. The English text is the key to `de.po` and `nb.po`."""

from collections.abc import Mapping
from datetime import date, datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from babel import dates, numbers
from babel.messages.pofile import read_po

_LOCALES = {"en": "en_GB", "de": "de_DE", "nb": "nb_NO"}


@cache
def catalog(language: str) -> Mapping[str, str]:
    """By English text. English itself has none."""
    if language == "en":
        return {}
    with Path(__file__).with_name(f"{language}.po").open("rb") as file:
        return {str(each.id): str(each.string) for each in read_po(file) if each.id and each.string}


class Translator:
    """Sentences, numbers and site-local times for one reader.

    Name it `t` and give it literal texts, as in `t("Hello, {name}.", name=name)`. A test finds
    such calls, and fails if a catalog lacks one.
    """

    def __init__(self, language: str, timezone: ZoneInfo) -> None:
        self.language = language
        self._locale = _LOCALES[language]
        self._timezone = timezone

    def __call__(self, text: str, /, **values: object) -> str:
        return catalog(self.language).get(text, text).format(**values)

    def number(self, value: float, digits: int | None = 1) -> str:
        """With None, as many decimals as it has."""
        if digits is None:
            return numbers.format_decimal(value, locale=self._locale)
        pattern = "#,##0" + ("." + "0" * digits) * bool(digits)
        return numbers.format_decimal(round(value, digits) + 0.0, pattern, self._locale)

    def money(self, value: float, currency: str | None, digits: int | None = None) -> str:
        amount = self.number(value, currency_digits(currency) if digits is None else digits)
        return f"{amount}\N{NO-BREAK SPACE}{currency}" if currency else amount

    def day(self, moment: datetime) -> str:
        return dates.format_date(moment.astimezone(self._timezone), "medium", self._locale)

    def day_and_time(self, moment: datetime) -> str:
        local = moment.astimezone(self._timezone)
        return f"{dates.format_skeleton('MMMEd', local, locale=self._locale)} {local:%H:%M}"

    def month(self, first_day: date) -> str:
        return dates.format_date(first_day, "LLLL y", self._locale)


def currency_digits(currency: str | None) -> int:
    """Two, except for currencies such as the yen."""
    return numbers.get_currency_precision((currency or "").upper())
