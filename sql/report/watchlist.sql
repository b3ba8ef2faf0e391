SELECT
    claim_id AS "Claim", segment AS "Segment", case_reserve AS "Case reserve", expected AS "Expected",
    chance_of_overrun AS "Chance of overrun", reasons AS "Reasons"
FROM watchlist
WHERE evaluation_date = $day AND segment = coalesce($segment, segment)
ORDER BY case_reserve > 0 DESC, chance_of_overrun DESC NULLS LAST, claim_id
LIMIT $most
