CREATE TEMP TABLE ends AS SELECT unnest($days::DATE[]) AS day;
