-- What a tuned model tells the user to paste into the settings.
SELECT message FROM warnings WHERE evaluation_date = $day AND code = 'tuning' ORDER BY model;
