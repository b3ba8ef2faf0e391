"""Writes a plain extract of any size quickly: ten years of claims, with two payments each."""

from pathlib import Path

from reserving_lib.domain.queries import connect, literal

_CLAIMS = """
CREATE MACRO uniform(i, salt) AS (hash(i, salt) % 1000003 + 0.5) / 1000003;
CREATE TABLE claims AS
SELECT * FROM (
    SELECT
        i, printf('C%09d', i) AS claim_id,
        DATE '2015-01-01' + (hash(i, 1) % 3653)::INTEGER AS accident_date,
        CASE WHEN uniform(i, 2) < 0.7 THEN 'motor' ELSE 'liability' END AS line,
        CASE WHEN uniform(i, 3) < 0.8 THEN 'damage' ELSE 'injury' END AS claim_type,
        accident_date + floor(ln(uniform(i, 4)) ** 2 * IF(claim_type = 'injury', 25, 6))::INTEGER
            AS report_date
    FROM range({claims}) AS numbers(i)
)
WHERE report_date <= DATE '2024-12-31';
"""
_PAYMENTS = """
SELECT * FROM (
    SELECT
        claim_id,
        report_date + floor(-ln(uniform(i, 5 + k)) * (30 + 300 * k))::INTEGER AS payment_date,
        round(-1000 * ln(uniform(i, 7 + k)), 2) AS paid
    FROM claims, range(2) AS numbers(k)
)
WHERE payment_date <= DATE '2024-12-31'
"""


def write_extract(folder: Path, claims: int, payments: bool = True) -> None:
    """About `claims` rows in claims.csv, and maybe payments.csv."""
    with connect() as connection:
        connection.execute(_CLAIMS.format(claims=claims))
        queries = {"claims": "SELECT * EXCLUDE (i) FROM claims"}
        for name, query in (queries | ({"payments": _PAYMENTS} if payments else {})).items():
            connection.execute(f"COPY ({query}) TO {literal(folder / f'{name}.csv')} (HEADER)")
