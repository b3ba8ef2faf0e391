"""Writes a plain extract of any size quickly: claims up to 2024, with two payments each."""

from pathlib import Path

from reserving_lib.domain.queries import connect, literal

_CLAIMS = """
CREATE MACRO uniform(i, salt) AS (hash(i, salt) % 1000003 + 0.5) / 1000003;
CREATE TABLE claims AS
SELECT * FROM (
    SELECT
        i, printf('C%09d', i) AS claim_id,
        DATE '{first}-01-01' + (hash(i, 1) % (DATE '2025-01-01' - DATE '{first}-01-01'))::INTEGER
            AS accident_date,
        CASE WHEN uniform(i, 2) < 0.7 THEN 'motor' ELSE 'liability' END
            || IF({segments} > 2, printf(' %03d', hash(i, 9) % ({segments} // 2)), '') AS line,
        CASE WHEN uniform(i, 3) < 0.8 THEN 'damage' ELSE 'injury' END AS claim_type,
        accident_date + floor(ln(uniform(i, 4)) ** 2 * IF(claim_type = 'injury', 25, 6))::INTEGER
            AS report_date
    FROM range({claims}) AS numbers(i)
)
WHERE report_date <= DATE '2024-12-31';
CREATE MACRO wait(i, k) AS floor(-ln(uniform(i, 5 + k)) * (30 + 300 * k))::INTEGER;
CREATE MACRO amount(i, k) AS round(-1000 * ln(uniform(i, 7 + k)), 2);
"""
_PAYMENTS = """
SELECT claim_id, report_date + wait(i, k) AS payment_date, amount(i, k) AS paid
FROM claims, range(2) AS numbers(k)
"""
# A reserve is set at the report, revised at the first payment and released at the second.
_WITH_RESERVES = """
SELECT
    claim_id,
    report_date + [0, 1 + wait(i, 0), 2 + wait(i, 0) + wait(i, 1)][k] AS payment_date,
    [0, amount(i, 0), amount(i, 1)][k] AS paid,
    round([1500, 200 + amount(i, 1) * 1.5 * uniform(i, 10), 0][k]) AS case_reserve,
    IF(k = 3, 'closed', 'open') AS status
FROM claims, range(1, 4) AS numbers(k)
"""


def write_extract(
    folder: Path,
    claims: int,
    payments: bool = True,
    case_reserves: bool = False,
    segments: int = 2,
    years: int = 10,
) -> None:
    """About `claims` rows in claims.csv, and maybe payments.csv. An even number of `segments`
    changes nothing but the column `line`."""
    rows = _WITH_RESERVES if case_reserves else _PAYMENTS
    queries = {"claims": "SELECT * EXCLUDE (i) FROM claims"}
    if payments:
        queries["payments"] = f"FROM ({rows}) WHERE payment_date <= DATE '2024-12-31'"
    with connect() as connection:
        connection.execute(_CLAIMS.format(claims=claims, segments=segments, first=2025 - years))
        for name, query in queries.items():
            connection.execute(f"COPY ({query}) TO {literal(folder / f'{name}.csv')} (HEADER)")
