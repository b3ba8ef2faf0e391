SELECT *, reported_count + ibnr_count AS ultimate_count
FROM ultimates
WHERE model = 'recommended' AND evaluation_date <= $day;
