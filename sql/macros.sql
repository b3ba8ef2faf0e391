-- The number of the period of so many months that holds a date, on a fiscal calendar.
CREATE OR REPLACE TEMP MACRO period_index(day, months, year_end) AS
    (year(day) * 12 + month(day) - 1 - year_end) // months;

-- A parallel sum of doubles depends on the order of the rows; one of billionths does not.
CREATE OR REPLACE TEMP MACRO exact_sum(amount) AS
    coalesce(sum(trunc(amount)::BIGINT)::DOUBLE
        + sum(((amount - trunc(amount)) * 1e9)::BIGINT)::DOUBLE / 1e9, 0);

-- The number of the calendar period in which a date's accident period begins.
CREATE OR REPLACE TEMP MACRO origin_begins(day, origin_months, origin_year_end, months, year_end) AS
    (period_index(day, origin_months, origin_year_end) * origin_months + origin_year_end - year_end)
        // months;

-- An id without what spreadsheets and typists change: case, spaces, leading zeros and ".0".
CREATE OR REPLACE TEMP MACRO loose_id(id) AS
    regexp_replace(upper(replace(id, ' ', '')), '^''?0*|\.0+$', '', 'g');
