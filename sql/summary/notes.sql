-- The notes of these codes, and what a tuned model tells the user to paste into the settings.
SELECT message FROM warnings
WHERE evaluation_date = $day AND (code = 'tuning' OR level = 'note' AND list_contains($codes, code))
ORDER BY model, message;
