-- The number of the month, quarter or year that holds a date, on a fiscal calendar.
CREATE OR REPLACE TEMP MACRO period_index(day, months, year_end) AS
    (year(day) * 12 + month(day) - 1 - year_end) // months;

-- A parallel sum of doubles depends on the order of the rows; one of billionths does not.
CREATE OR REPLACE TEMP MACRO exact_sum(amount) AS
    coalesce(sum(trunc(amount)::BIGINT)::DOUBLE
        + sum(((amount - trunc(amount)) * 1e9)::BIGINT)::DOUBLE / 1e9, 0);
