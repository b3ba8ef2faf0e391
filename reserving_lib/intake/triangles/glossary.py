"""Puts the words of titles and headers into English, so that each rule is written once."""

import re
from functools import cache, lru_cache

from reserving_lib.intake.values.cells import in_words, unaccented

# In lower case and without accents. Where two entries fit, the first counts.
_GLOSSARY = {
    "incremental": r"(not|non?|nicht|nao|nie|niet|ikke|icke|ej|de|un) ?(a[ck]?|s|ge)?[ck]um\w*|"
    r"cumulative (no|false)|in[ck]rement\w*|増分|增量",
    "cumulative": r"(a[ck]?|s|ge|auf)?[ck]umul\w*|kum|累計|累计|累积|累積|누적|нарастающ\w+",
    "ultimate": r"best estimates?|estimates? of (\w+ )?cumulative",
    "net of": r"nets? des?|nettes? des?|netos? de|liquidos? de|al netto d\w+|netto nach|nach abzug",
    "gross of": r"brute?s? des?|brutos? de|al lordo d\w+",
    "reinsurance": r"ruckversicherung|reassurance|reaseguro|resseguro|riassicurazione",
    "case": r"(provisions? )?dossier\w*|psap|einzel\w*(reserven?|ruckstellung\w*)|pendi?entes?|"
    r"riservato|muallak|psl|a liquidar|未决|未決|支払備金|備金|개별추산",
    "paid": r"\w*zahlung\w*|[bg]ezahlt\w*|reglements?|regles|paiements?|payes?|pagat[oi]|"
    r"pag(ad)?os?|pagament\w+|\w*betaling\w*|\w*betaald\w*|\w*betalningar|\w*betalte?|udbetalt\w*|"
    r"wyp[lł]a[ct]\w*|vyplac\w+|oden\w+|maksetut|dibayar|已决|已決|已付|支払|지급|выплат\w*|оплачен\w+",
    "incurred": r"\w*aufw[ae]nd\w*|charges?|incurridos?|incorridos?|\w*schadelast|siniestralidad|"
    r"\w*skadekostnad\w*|gerceklesen|已报案赔款|已发生|発生保険金|発生損害|발생손해",
    "reserves": r"reserven|reservas?|riserv[ae]",
    "premium": r"\w*pramien?|\w*beitrage?|primes?|primas?|premi(e[nr]?|os?)?|sk[lł]adk[ai]|保险费|"
    r"保费|保険料|보험료|преми[ия]",
    "earned": r"verdien[td]e?r?|acquises?|(imputad|devengad|ganad|ganh)[ao]s?|competenza|intjanad|"
    r"opptjent|zarobiona|已赚|既経過",
    "count": r"\w*anzahl|nombres?|numero|aantal|antall?|liczba|quantidade|件数|건수",
    "reported": r"rptd?|gemeldete?|declares|declarados|denunciati|avisados|已报案",
    "gross": r"brutto|brute?s?|brutos?|lordo",
    "net": r"netto|nette?s?|netos?|liquidos?",
    "ceded": r"cedes?|cedidos?|cedut[oi]|zediert\w*",
    "recoveries": r"recours|regresse?|recobros?|recuperi",
    "factors": r"\w*faktor\w*|facteurs?|coefficients?|factor(es|en)|fat(tori|ores)",
    "amount": r"betrag|montants?|importes?|import[oi]|bedrag|valor(es)?|belopp|kwota|金额|金額",
    "accident year": r"(anfall|schaden|ereignis)jahre?|(schade|ongevals)jaar|skadeaa?r|"
    r"rok (szkody|zdarzenia)|事故年度?|사고[연년]도",
    "underwriting year": r"zeichnungsjahre?|tekenjaar|承保年度?|引受年度",
    "development year": r"(ab|ent)wicklungsjahre?|(ontwikkel|afwikkel)\w*jaar|u[td]v\w+lingsaa?r",
    "calendar year": r"(kalender|bilanz|geschafts)jahre?|(boek|kalender)jaar",
    "accident": r"survenance|ocurrencia|ocorrencia|accadimento|avvenimento|generazione|kaza|事故",
    "underwriting": r"souscription|suscripcion|subscricao|sottoscrizione",
    "origin": r"origen|origem|origine",
    "development": r"abwicklung\w*|entwicklung\w*|desarrollo|desenvolvimento|sviluppo|antidurata|"
    r"ontwikkel\w*|rozwoju|gelisim|发展|進展|経過",
    "valuation": r"stichtag|inventaire|bilancio|valuacion|valoracion|comptable|calendario",
    "claims": r"schaden|sinistres?|siniestros?|sinistri|sinistros?|赔款|保険金",
    "prior": r"vorjahre|vor|fruher\w*|anterieure?s?|anteriores|precedenti|eerder|以前",
    "half": r"halbjahre?|semestres?|semester|halfyear|半年",
    "year": r"jahre?|annees?|exercices?|ans?|anos?|ann[oi]|esercizio|ejercicio|jaar|aa?r|rok|yil|"
    r"年目|年度|年",
    "quarter": r"\w*quartale?|trimestr(es?|i)|kwartaal|kvartal|ceyrek|季度|四半期",
    "month": r"\w*monate?|mois|mes(es|e|i)?|maand(en)?|个月|ヶ月|月",
    "of": r"(?<=\w )(de[lrs]?|d[aiou]?|van)(?= [^\W\d])",
    "in": r"(?<=\w )(en|im|dans|nell?)(?= \w)",
}


@cache
def _entries() -> re.Pattern[str]:
    """Each is a whole word or several, but for the scripts that leave no space between words."""
    start, end = r"(?:(?<![^\W\d_])|(?=[ᄀ-鿿]))", r"(?:(?![^\W\d_])|(?<=[ᄀ-鿿]))"
    groups = (f"(?P<_{at}>{unaccented(words)})" for at, words in enumerate(_GLOSSARY.values()))
    return re.compile(f"{start}(?:{'|'.join(groups)}){end}")


def translated(text: str) -> str:
    """In lower case, with the signs that it had."""
    names = list(_GLOSSARY)
    plain = unaccented(text[:200].casefold())
    return " ".join(
        _entries().sub(lambda m: f" {names[int(str(m.lastgroup)[1:])]} ", plain).split()
    )


@lru_cache(maxsize=4096)
def english(text: str) -> str:
    """Just the words, with one space between."""
    return translated(in_words(text.replace("&", " and ")).replace("o s", "os", "/" in text))
